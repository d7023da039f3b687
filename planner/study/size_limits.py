"""Limits on the size of a study and its model, which is counted before anything is built."""

from collections import Counter
from math import inf

import numpy as np

from geodata.inputs import limits
from geodata.inputs.limits import Limit
from geodata.inputs.sources import STUDY_FILE
from geodata.messages import counted
from planner.study.frame import rows_of
from planner.study.possible_flows import PossibleFlows
from planner.study.study import Study

_MERGE = "Merge rows that are alike, or split the study."
_SHRINK = "Use fewer periods, scenarios, routes or candidates, or merge sources that lie together."
TABLE_ROWS = {
    **{name: Limit(250_000, "rows", name, _MERGE) for name in ("sites", "facilities")},
    **{name: Limit(10_000, "rows", name, _MERGE) for name in ("materials", "technologies")},
    "scenarios": Limit(10_000, "rows", "scenarios", _MERGE),
    "rules": Limit(100_000, "rows", "rules", _MERGE),
}
PLANT_RECIPES = Limit(2_000_000, "recipes", "all facilities together", _SHRINK)
HAULS = Limit(20_000_000, "hauls", "a study", _SHRINK, bytes_each=80)
VARIABLES = Limit(20_000_000, "variables", "a model", _SHRINK, bytes_each=400)
PHASE_TERMS = Limit(100_000_000, "terms", "a phased model", "Use fewer periods.", bytes_each=40)
RULE_TERMS = Limit(
    100_000_000, "terms", "all rules together", "Use fewer rules, or narrower ones.", bytes_each=40
)


def require_rows(table: str, rows: int, file: str) -> None:
    """Refuse a table with too many rows."""
    TABLE_ROWS.get(table, limits.ROWS).require(rows, file)


def cases(study: Study) -> int:
    """Return how often the model repeats: periods times scenarios."""
    return study.settings.periods * max(len(study.scenarios), 1)


def require_modest_model(flows: PossibleFlows) -> None:
    """Refuse a study that would expand past the limits. Each count makes the next one safe."""
    study, tables = flows.study, flows.tables
    general = Counter(tables["recipes"]["technology"][tables["recipes"]["site"] == ""])
    recipes = sum(general[name] for name in tables["facilities"]["technology"])
    message = f"The study is too large: its facilities have {recipes:,} recipes in all."
    PLANT_RECIPES.require(recipes, study.names.label("facilities"), message)
    parts = variables_per_case(flows)
    total, (largest, count) = parts.total() * cases(study), parts.most_common(1)[0]
    message = (
        f"The study is too large: its model would have about {total:,} variables, from "
        f"{counted(study.settings.periods, 'period')} x "
        f"{counted(max(len(study.scenarios), 1), 'scenario')} x "
        f"{parts.total():,} in each, of which {count:,} are for {largest}."
    )
    VARIABLES.require(total, STUDY_FILE, message)
    filling = (tables[name]["lifetime_capacity"] < inf for name in ("technologies", "facilities"))
    if study.settings.phased and any(is_finite.any() for is_finite in filling):
        message = "The study is too large: lifetime_capacity adds up all the periods before each."
        terms = parts["facilities"] * cases(study) * study.settings.periods
        PHASE_TERMS.require(terms, STUDY_FILE, message)
    hauls = _hauls(flows)
    message = f"The study is too large: its materials could move between sites in {hauls:,} ways."
    HAULS.require(hauls, STUDY_FILE, message)


def variables_per_case(flows: PossibleFlows) -> Counter[str]:
    """Count about how many variables each period of each scenario has, by their purpose.

    Supply and rules are no variables, but they repeat and take room as those do.
    """
    study, tables, lanes = flows.study, flows.tables, 0
    kinds, examples = flows.lane_kinds
    for count, lane in zip(np.bincount(kinds).tolist(), examples, strict=True):
        if (lanes := lanes + count * len(flows.served(*lane))) > VARIABLES.most:
            break
    if study.settings.region:
        lanes += _hauls(flows)  # Each has one route at least. Only a refresh shows how many more.
    markets = {(direction, market.site, market.material) for direction, market in flows.markets}
    return Counter(
        lanes=lanes,
        facilities=sum(max(len(plant.recipes), 1) for plant in flows.plants),
        supply=len(set(rows_of(tables["supply"], "site", "material"))),
        storage=len(set(rows_of(tables["storage"], "site", "material"))),
        markets=sum(1 if site else len(flows.producers.get(m, ())) for _, site, m in markets),
        materials=len(study.materials),
        rules=len(set(rows_of(tables["rules"], "what", "site", "material", "technology"))),
    )


def _hauls(flows: PossibleFlows) -> int:
    """Count the pairs of sites, once for each material that could move between them."""
    takers = Counter(material for materials in flows.takes.values() for material in materials)
    return sum(
        takers[material] - (material in flows.takes[site])
        for site, materials in flows.sends.items()
        for material in materials
    )
