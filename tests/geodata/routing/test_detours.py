"""Detours on the core that all closures share, against a search of the roads without each one."""

import random
from dataclasses import replace

import pandas as pd
import pytest

from flows.steps.region.snapshot_builder import load_inputs
from geodata.region.sources import local_sources
from geodata.routing.closures_and_accident_factors import without_stretches
from geodata.routing.detours import Rerouter
from geodata.routing.routes import find_routes
from geodata.routing.search_graph import is_reachable
from tests.geodata.toy import Toy
from tests.studies import project_in

FIGURES = ["pair", "km", "people", "locality", "hours"]


def random_town(folder, rng):
    """A crooked grid with gaps, one-way streets, roads for access only, and crowded blocks."""
    toy, size = Toy(folder), 7
    at = {
        (x, y): (x * 700 + rng.randint(-200, 200), y * 700 + rng.randint(-200, 200))
        for x in range(size)
        for y in range(size)
    }
    kinds = [{}, {}, {"highway": "primary"}, {"oneway": "yes"}, {"access": "destination"}]
    for (x, y), point in at.items():
        for other in ((x + 1, y), (x, y + 1)):
            if other in at and rng.random() < 0.8:
                toy.road(point, at[other], **rng.choice(kinds))
    for x, y in rng.sample(sorted(at), 5):
        toy.town(x * 700, y * 700, x * 700 + 400, y * 700 + 400, 3000)
    toy.sites = {f"S{n}": at[key] for n, key in enumerate(rng.sample(sorted(at), 7))}
    for start in toy.sites:
        for end in {"S0", "S1"} - {start}:
            toy.haul(start, end)
    return toy


@pytest.mark.parametrize("seed", [1, 2])
def test_each_closure_gives_the_routes_of_a_fresh_search(tmp_path, seed):
    rng = random.Random(seed)
    toy = random_town(tmp_path, rng)
    request = toy.request(band_m=200)
    sources = local_sources(tmp_path, request.region, [])
    inputs = load_inputs(project_in(toy.results), request, sources)
    (group,), lines = inputs.haul_groups, inputs.roads.lines
    pairs = group.hauls.query("not is_direct")[["from_stop", "to_stop"]].reset_index(drop=True)
    pairs, exposure = pairs.assign(pair=pairs.index), inputs.by_band[200]
    router = Rerouter(group.arcs(pairs), group.network.bans, exposure, pairs, 3)
    middle_m = (lines.start_m + lines.end_m)[rng.sample(range(len(lines)), 24)] / 2
    closed = pd.DataFrame({"closure": [*range(8)] * 3, "start_m": middle_m, "end_m": middle_m + 2})
    ((affected, detours),) = router.detours(closed)
    assert affected["closure"].nunique() > 4
    usual = router.routes()
    for closure, stretches in closed.groupby("closure"):
        network = replace(group.network, links=without_stretches(group.network.links, stretches))
        # A closure does not turn a through road into one for access only.
        vars(network)["through_network"] = group.network.through_network
        left = pairs[is_reachable(network, group.joins, pairs)].reset_index(drop=True)
        arcs = replace(group, network=network).arcs(pairs)
        fresh = find_routes(arcs, network.bans, exposure, left, most_routes=3)
        kept = usual[~usual["pair"].isin(affected["pair"][affected["closure"] == closure])]
        quick = pd.concat([kept, detours[detours["closure"] == closure]])
        found, expected = (rows[FIGURES].sort_values(FIGURES).to_numpy() for rows in (quick, fresh))
        assert found == pytest.approx(expected, rel=1e-4)
