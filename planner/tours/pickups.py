"""Work out what must be collected, which trucks may collect it, and which legs need routes."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geodata import mercator
from geodata.arrays import Bools, Floats, Ints
from geodata.errors import InputError, Problem, first_problems
from geodata.inputs.limits import Limit
from geodata.inputs.sources import STUDY_FILE
from planner.modes import is_by_road
from planner.study import expand
from planner.study.columns import split_names
from planner.study.frame import Frame, rows_of
from planner.study.study import Study, cached_per_study
from planner.tours import colocated_sources
from planner.tours.instance import ROUNDING

# The search holds a full matrix of them for each depot and kind of truck.
SOURCES = Limit(
    2500, "sources", "a search for tours", "Split the study, or merge those that lie together."
)
_PAIRS = 40_000  # the most pairs of sources for which routes are found
_LEAST_NEIGHBOURS = 25


def require_tourable(study: Study) -> None:
    """Raise an `InputError` that names every feature of a study that tours cannot handle."""
    if problems := list(_obstacles(study)):
        raise InputError(problems)
    SOURCES.require(len(sources(study)), study.names.label("supply"))


def _obstacles(study: Study) -> Iterator[Problem]:
    settings, names = study.settings, study.names
    if study.vehicles.empty:
        fix = "Add a row for each kind, with at least vehicle, capacity_t and km_cost."
        message = "Tours need a kind of truck, and the study has none."
        yield Problem(names.label("vehicles"), message, fix)
        return
    fix = "Copy the study, and keep in the copy just the {} to find tours for."
    if settings.periods > 1:
        message = f"Tours cannot yet cover {settings.periods} periods."
        yield Problem(STUDY_FILE, message, fix.format("period"), column="periods")
    if len(study.scenarios):
        message = "Tours cannot yet cover scenarios."
        yield Problem(names.label("scenarios"), message, fix.format("tonnes"))
    for cap in settings.caps:
        message = "Tours cannot yet keep to a cap on districts."
        yield Problem(STUDY_FILE, message, "Use a run without one.", column=f"districts.{cap.key}")
    rows = sources(study)
    if not len(rows):
        message = "Nothing needs collecting: no supply can go to a facility at another site."
        if study.untoured:
            message = "Nothing needs collecting: the plan serves every source by another mode."
        yield Problem(names.label("supply"), message, "Use the plan as it is.")
    is_allowed = allowed_materials(study)[:, rows["kind"]].sum(axis=0) > 0
    fix = f"Add it to the materials of a row in {names.phrase('vehicles')}, or add a row for it."
    barred = rows_of(rows[~is_allowed].distinct(["row"]), "row", "material", "site")
    yield from first_problems(
        names.problem("supply", row, "material", f"No truck may collect '{name}' at '{site}'.", fix)
        for row, name, site in barred
    )


@cached_per_study
def accepting_facilities(study: Study) -> Frame:
    """Return a row for each facility that is not closed and each `material` that it accepts."""
    plants = expand.facilities(study)
    plants = plants[plants["status"] != "closed"][["site", "technology"]]
    accepted: Frame = plants.merge(expand.recipes(study).rename({"input": "material"}))
    return accepted[["site", "technology", "material"]].distinct()


@cached_per_study
def sources(study: Study) -> Frame:
    """Return the supply that could go to another site. `kind` is its index in `materials`."""
    supply = expand.supply(study).distinct(["site", "material"])
    ways = _hauls(supply, accepting_facilities(study))
    ways = ways[ways["site"] != ways["to"]]
    is_toured = np.array([key not in study.untoured for key in rows_of(supply, *expand.NODE)], bool)
    rows: Frame = supply[(supply["tonnes"] > 0) & supply.isin(ways, expand.NODE) & is_toured]
    return rows.assign(kind=rows.groups(["material"]))


def materials(study: Study) -> list[str]:
    """Return the names of the materials that are collected."""
    return list(dict.fromkeys(sources(study)["material"]))


@cached_per_study
def allowed_materials(study: Study) -> Bools:
    """Return, by vehicle and material, whether the vehicle may carry the material."""
    known, names = frozenset(study.materials["material"]), materials(study)
    rows = [
        [not cell or name in split_names(cell, known) for name in names]
        for cell in study.vehicles["materials"]
    ]
    return np.array(rows, dtype=bool).reshape(len(study.vehicles), len(names))


def collection_counts(rows: Frame, capacity_t: Floats) -> Ints:
    """Return how many collections each source needs, with a truck of this capacity."""
    loads = np.ceil(rows["tonnes"] / (capacity_t * ROUNDING))
    return np.asarray(np.maximum(rows["pickups"], loads), dtype=int)


def wanted_legs(study: Study, depots: set[str]) -> pd.DataFrame:
    """Return the `from`, `to` and `vehicle` of each leg that has no listed lane to use.

    Two sources are joined only if they fit on one truck and, among many, are near each other.
    """
    rows, plants, parts = sources(study), accepting_facilities(study), []
    ends, sharing = plants[np.isin(plants["site"], list(depots))], sharing_sites(study)
    for name, allowed in zip(sharing, allowed_materials(study), strict=True):
        hauls = _hauls(rows[allowed[rows["kind"]]], ends).rename({"site": "from"})
        there = pd.concat([hauls[["from", "to"]].to_pandas(), _near_pairs(sharing[name])])
        back = there.set_axis(["to", "from"], axis=1)
        parts += [there.assign(vehicle=name), back.assign(vehicle=name)]
    legs = pd.concat(parts, ignore_index=True).drop_duplicates()
    lanes = study.written["lanes"]
    is_listed = Frame.of(legs).isin(lanes[(lanes["row"] != 0) & is_by_road(lanes)], ["from", "to"])
    return legs[(legs["from"] != legs["to"]) & ~is_listed]


@cached_per_study
def sharing_sites(study: Study) -> dict[str, pd.DataFrame]:
    """Return, for each vehicle, the sites whose collection leaves room on it for another.

    Each has the `share` of the truck that its smallest collection takes, its `x` and `y`, and the
    row of its `hub`. A site is its own hub, unless it is in a cluster and not all pairs are joined.
    """
    rows, capacities_t = sources(study), study.vehicles["capacity_t"].to_numpy()
    largest_t = (allowed_materials(study) * capacities_t[:, None]).max(axis=0)[rows["kind"]]
    rows = rows.assign(size_t=rows["tonnes"] / collection_counts(rows, largest_t))
    places, by_vehicle = study.sites.set_index("site")[["lon", "lat"]], {}
    for name, capacity_t, allowed in zip(
        study.vehicles["vehicle"], capacities_t, allowed_materials(study), strict=True
    ):
        share = rows[allowed[rows["kind"]]].to_pandas().groupby("site")["size_t"].min() / capacity_t
        share = share[share + share.min() <= ROUNDING]
        lonlat = places.loc[share.index].to_numpy(float)
        xy = mercator.project(lonlat) if len(share) else lonlat
        hub = colocated_sources.hubs(xy) if len(xy) ** 2 > _PAIRS else np.arange(len(xy))
        by_vehicle[name] = share.to_frame("share").assign(x=xy[:, 0], y=xy[:, 1], hub=hub)
    return by_vehicle


def _hauls(supply: Frame, plants: Frame) -> Frame:
    """Pair each `site` and `material` with each site (`to`) whose plants accept that material."""
    return supply[["site", "material"]].merge(plants[["site", "material"]].rename({"site": "to"}))


def _near_pairs(sharing: pd.DataFrame) -> pd.DataFrame:
    """Pair each site with its nearest and with its hub, and each hub with the nearest hubs."""
    if len(sharing) < 2:
        return pd.DataFrame(columns=["from", "to"])
    xy, everyone = sharing[["x", "y"]].to_numpy(), np.arange(len(sharing))
    share, hub = sharing["share"].to_numpy(), sharing["hub"].to_numpy()
    pairs = np.hstack([_nearest(xy, everyone), _nearest(xy, np.unique(hub))])
    least = share.copy()  # A hub's legs serve the smallest collection of its cluster too.
    np.minimum.at(least, hub, share)
    fitting = pairs[:, least[pairs].sum(axis=0) <= ROUNDING]
    origins, destinations = np.hstack([fitting, [everyone, hub]])
    return pd.DataFrame({"from": sharing.index[origins], "to": sharing.index[destinations]})


def _nearest(xy: Floats, among: Ints) -> Ints:
    """Return two rows of indices, which pair each point of `among` with its nearest there."""
    count = min(len(among), max(_PAIRS // len(among), _LEAST_NEIGHBOURS))
    # Without a micrometre between them, all at one address would have the same few as nearest.
    spread = xy[among] + 1e-6 * among[:, None]
    nearest = KDTree(spread).query(spread, count)[1].ravel()
    return np.array([np.repeat(among, count), among[nearest]])


def strictest_loads(study: Study) -> pd.DataFrame:
    """Return a load for each `vehicle`, with all the bans and the widest band of its materials."""
    assert study.settings.region is not None
    rows = study.materials.set_index("material").loc[materials(study)]
    loads = []
    for name, allowed in zip(study.vehicles["vehicle"], allowed_materials(study), strict=True):
        carried = rows[allowed]
        dangerous = carried[carried["dangerous_goods"]]
        kinds = {kind for cell in dangerous["hazmat_load"] for kind in cell.split("|")}
        tunnel_code = min(dangerous["adr_tunnel_code"], default="")  # Blank is first.
        hazmat = "" if "" in kinds else "|".join(sorted(kinds - {"none"} or kinds))
        band_m = carried["band_m"].fillna(study.settings.region.band_m).max()
        loads.append((name, len(dangerous) > 0, tunnel_code, hazmat, band_m))
    columns = ["vehicle", "dangerous_goods", "adr_tunnel_code", "hazmat_load", "band_m"]
    return pd.DataFrame(loads, columns=columns)
