"""What is counted before a study is expanded agrees with what it expands to."""

import re
from dataclasses import replace

import pytest

from geodata.errors import InputError
from geodata.inputs import limits
from geodata.region.settings import Region
from planner.model.model import build_model
from planner.study import expand, size_limits
from planner.study.frame import Frame
from planner.study.possible_flows import PossibleFlows
from planner.study.reader import read_study
from tests.random_studies import random_tables, write_tables
from tests.studies import EXAMPLES, ROOT, make_study

REGION = Region(roads="r.osm", population="p.gpkg")


def activities(study):
    """Where each `what` of a rule can happen, from the expanded tables."""
    moves = expand.lanes(study)
    if study.settings.region:
        moves = Frame.concat(moves, expand.unlisted_hauls(study))
    recipes, stores, deals = expand.recipes(study), expand.storage(study), expand.trades(study)
    return {
        "shipped": expand.nodes(moves.rename({"from": "site"})),
        "handled": expand.nodes(moves.rename({"to": "site"}), stores),
        "processed": recipes.rename({"input": "material"}),
        "produced": expand.products(recipes),
        "stored": stores,
        "sold": deals[deals["direction"] == "sell"],
        "bought": deals[deals["direction"] == "buy"],
        "built": expand.facilities(study),
    }


@pytest.mark.parametrize("name", ["mixed", "ortega-small", "aluminium-small", "yu-2016-draw1"])
def test_the_estimate_is_near_the_model_s_size(name):
    study = read_study(EXAMPLES / name)
    estimate = size_limits.variables_per_case(PossibleFlows(study)).total() * size_limits.cases(
        study
    )
    assert 0.9 < estimate / build_model(study).program.size < 1.7


@pytest.mark.parametrize("seed", range(6))
def test_sets_and_frames_agree_on_what_can_happen(tmp_path, seed):
    write_tables(tmp_path, random_tables(seed))
    study = read_study(tmp_path)
    if seed % 2:
        settings = study.settings.model_copy(update={"region": REGION})
        study = replace(study, settings=settings, lanes=study.lanes[::3])
    reach = PossibleFlows(study)
    pairs = [(start, end) for start in study.sites["site"] for end in study.sites["site"]]
    hauls = {(*pair, material) for pair in pairs for material in reach.hauled(*pair)}
    assert hauls == set(expand.hauls(study).to_pandas().itertuples(index=False, name=None))
    for what, frame in activities(study).items():
        rows = frame.to_pandas().reindex(columns=["site", "material", "technology"], fill_value="")
        assert {a[:3] for a in reach.activities(what)} == set(
            rows.itertuples(index=False, name=None)
        )


def numbered(header, row, count):
    return " / ".join([header, *(row.format(at) for at in range(count))])


def test_too_many_periods_and_scenarios_are_refused_with_the_sum(tmp_path):
    scenarios = numbered("scenario,probability", "s{},0.001", 1000)
    words = "about 60,000,000 variables, from 10,000 periods x 1,000 scenarios x 6 in each"
    with pytest.raises(InputError, match=f"{words}.* The limit for a model is 20,000,000"):
        make_study(tmp_path, toml="periods = 10000", scenarios=scenarios)


def test_a_model_within_the_limit_must_fit_the_memory(tmp_path, monkeypatch):
    tables = {
        "toml": "periods = 10000",
        "scenarios": numbered("scenario,probability", "s{},0.01", 100),
    }
    monkeypatch.setattr(limits, "memory_bytes", lambda: 4e9)
    assert len(make_study(tmp_path, **tables).scenarios) == 100
    monkeypatch.setattr(limits, "memory_bytes", lambda: 2e9)
    with pytest.raises(InputError, match=r"at least 2\.4 GB of memory.* this machine is 2 GB"):
        make_study(tmp_path, **tables)


def test_a_column_that_is_wrong_throughout_is_cut_short(tmp_path):
    with pytest.raises(InputError) as raised:
        make_study(tmp_path, sites=numbered("site,people", "s{},many", 5000))
    assert len(raised.value.problems) == 1001
    assert "More rows are at fault" in raised.value.problems[-1].message


def test_the_manual_states_every_limit():
    page = (ROOT / "docs" / "input" / "studies.md").read_text("utf-8")
    stated = [*vars(limits).values(), *vars(size_limits).values(), *size_limits.TABLE_ROWS.values()]
    for limit in (limit for limit in stated if isinstance(limit, limits.Limit)):
        assert re.search(rf"[ |]{re.escape(str(limit))}", page), limit
