"""What must be collected, by which trucks, and the legs that this needs."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geodata import plane
from geodata.arrays import Bools, Floats, Ints
from geodata.inputs.limits import Limit
from geodata.inputs.problems import InputError, Problem, at_most
from planner.study import expand
from planner.study.columns import split_names
from planner.study.frame import Frame
from planner.study.settings import FILE_NAME
from planner.study.study import Study, derived

# PyVRP holds a full matrix of them for each depot and kind of truck.
SOURCES = Limit(
    2500, "sources", "a search for tours", "Split the study, or merge those that lie together."
)
_PAIRS = 40_000  # of sources, for which routes are found
_LEAST_NEIGHBOURS = 25


def require_tourable(study: Study) -> None:
    """Refuse, by name, whatever tours cannot allow for."""
    if problems := list(_obstacles(study)):
        raise InputError(problems)
    SOURCES.require(len(sources(study)), study.names.label("supply"))


def _obstacles(study: Study) -> Iterator[Problem]:
    settings, names = study.settings, study.names
    if study.vehicles.empty:
        fix = "Add a row for each kind, with at least vehicle, capacity_t and km_cost."
        yield Problem(
            names.label("vehicles"), "Tours need a kind of truck, and the study has none.", fix
        )
        return
    fix = "Copy the study, and keep in the copy just the {} to find tours for."
    if settings.periods > 1:
        message = f"Tours cannot yet cover {settings.periods} periods."
        yield Problem(FILE_NAME, message, fix.format("period"), column="periods")
    if len(study.scenarios):
        yield Problem(
            names.label("scenarios"), "Tours cannot yet cover scenarios.", fix.format("tonnes")
        )
    if settings.max_risk is not None:
        message = "Tours cannot yet keep to a cap on districts."
        yield Problem(FILE_NAME, message, "Use a run without one.", column="districts.max_risk")
    rows = sources(study)
    if not len(rows):
        message = "Nothing needs collecting: no supply can go to a facility at another site."
        yield Problem(names.label("supply"), message, "Use the plan as it is.")
    is_allowed = carried(study)[:, rows["kind"]].sum(axis=0) > 0
    yield from at_most(
        names.problem(
            "supply",
            row["row"],
            "material",
            f"No truck may collect '{row['material']}' at '{row['site']}'.",
            f"Add it to the materials of a row in {names.phrase('vehicles')}, or add a row for it.",
        )
        for row in rows[~is_allowed].distinct(["row"]).records()
    )


@derived
def takers(study: Study) -> Frame:
    """Each facility that is not closed, with each `material` that it accepts."""
    plants = expand.facilities(study)
    plants = plants[plants["status"] != "closed"][["site", "technology"]]
    accepted = plants.merge(expand.recipes(study).rename({"input": "material"}))
    return Frame({name: accepted[name] for name in ("site", "technology", "material")}).distinct()


@derived
def sources(study: Study) -> Frame:
    """The supply that a facility at another site could take. `kind` is its place in `materials`."""
    supply = expand.supply(study).distinct(["site", "material"])
    ways = supply[["site", "material"]].merge(
        takers(study)[["site", "material"]].rename({"site": "to"})
    )
    ways = ways[ways["site"] != ways["to"]]
    rows = supply[(supply["tonnes"] > 0) & supply.isin(ways, ["site", "material"])]
    return rows.assign(kind=rows.groups(["material"]))


def materials(study: Study) -> list[str]:
    """Those of the sources."""
    return list(dict.fromkeys(sources(study)["material"]))


@derived
def carried(study: Study) -> Bools:
    """By vehicle and material."""
    known, names = frozenset(study.materials["material"]), materials(study)
    rows = [
        [not cell or name in split_names(cell, known) for name in names]
        for cell in study.vehicles["materials"]
    ]
    return np.array(rows, dtype=bool).reshape(len(study.vehicles), len(names))


def collections(rows: Frame, capacity_t: Floats) -> Ints:
    """How many each source needs, if a truck of this size fetches it."""
    loads = np.ceil(rows["tonnes"] / capacity_t - 1e-9)
    return np.asarray(np.maximum(rows["pickups"], loads), dtype=int)


def wanted_legs(study: Study, depots: set[str]) -> pd.DataFrame:
    """The `from`, `to` and `vehicle` of each leg to find a route for, unless its lanes are listed.

    Two sources are joined only if they fit on one truck and, among many, are near each other.
    """
    rows, capacities_t = sources(study), study.vehicles["capacity_t"].to_numpy()
    largest_t = (carried(study) * capacities_t[:, None]).max(axis=0)[rows["kind"]]
    rows = rows.assign(size_t=rows["tonnes"] / collections(rows, largest_t))
    ends = takers(study)[np.isin(takers(study)["site"], list(depots))]
    places, parts = study.sites.set_index("site")[["lon", "lat"]], []
    for name, capacity_t, allowed in zip(
        study.vehicles["vehicle"], capacities_t, carried(study), strict=True
    ):
        own = rows[allowed[rows["kind"]]]
        hauls = own[["site", "material"]].merge(ends[["site", "material"]].rename({"site": "to"}))
        pairs = hauls.rename({"site": "from"})[["from", "to"]].to_pandas()
        pairs = pd.concat([pairs, _near_pairs(own, capacity_t, places)])
        parts += [
            legs.assign(vehicle=name) for legs in (pairs, pairs.set_axis(["to", "from"], axis=1))
        ]
    legs = pd.concat(parts, ignore_index=True).drop_duplicates()
    lanes = study.written["lanes"]
    is_listed = Frame.of(legs).isin(lanes[lanes["row"] != 0], ["from", "to"])
    return legs[(legs["from"] != legs["to"]) & ~is_listed]


def _near_pairs(rows: Frame, capacity_t: float, places: pd.DataFrame) -> pd.DataFrame:
    smallest_t = rows.to_pandas().groupby("site")["size_t"].min()
    smallest_t = smallest_t[smallest_t + smallest_t.min() <= capacity_t * (1 + 1e-9)]
    sites, sizes_t = smallest_t.index.to_numpy(), smallest_t.to_numpy()
    if len(sites) < 2:
        return pd.DataFrame(columns=["from", "to"])
    xy = plane.project(places.loc[sites].to_numpy(float))
    count = min(len(sites), max(_PAIRS // len(sites), _LEAST_NEIGHBOURS))
    one, other = np.repeat(np.arange(len(sites)), count), KDTree(xy).query(xy, count)[1].ravel()
    fit = sizes_t[one] + sizes_t[other] <= capacity_t * (1 + 1e-9)
    return pd.DataFrame({"from": sites[one[fit]], "to": sites[other[fit]]})


def strictest_loads(study: Study) -> pd.DataFrame:
    """For each `vehicle`, a load with all the bans and the widest band of those that it carries."""
    assert study.settings.region is not None
    rows = study.materials.set_index("material").loc[materials(study)]
    loads = []
    for name, allowed in zip(study.vehicles["vehicle"], carried(study), strict=True):
        own = rows[allowed]
        dangerous = own[own["dangerous_goods"]]
        kinds = {kind for cell in dangerous["hazmat_load"] for kind in cell.split("|")}
        loads.append(
            {
                "vehicle": name,
                "dangerous_goods": len(dangerous) > 0,
                "adr_tunnel_code": min(dangerous["adr_tunnel_code"], default=""),  # Blank is first.
                "hazmat_load": "" if "" in kinds else "|".join(sorted(kinds - {"none"} or kinds)),
                "band_m": own["band_m"].fillna(study.settings.region.band_m).max(),
            }
        )
    return pd.DataFrame(loads)
