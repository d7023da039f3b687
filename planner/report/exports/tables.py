"""A run as flat tables. Those with a `geometry` are a GIS's layers."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter

import numpy as np
import pandas as pd
import shapely

from planner.designs import Build, design_of
from planner.report import phrases, wording
from planner.report.dossier import PATH, Dossier
from planner.report.profiles import Profile, profile_plans, scenario_totals
from planner.report.stretches import Stretches, find_stretches, straight_lines
from planner.study.frame import rows_of

Tables = dict[str, pd.DataFrame]

_AS_STORED = ("processing", "production", "stock", "trades", "parts", "binding_rules")
_FACILITY_COLUMNS = [
    *("site", "name", "technology", "role", "status", "built", "modules", "tonnes"),
    *("capacity_t", "use", "peak_use", "lifetime_use", "lon", "lat"),
]
# About 3 m. Every plan repeats its routes' lines, so a state's would otherwise be huge.
_SIMPLIFIED_DEGREES = 3e-5


def export_tables(dossier: Dossier, plan_number: int | None = None) -> Tables:
    """The tables of one plan, or of all. Empty ones are left out."""
    stretches = find_stretches(dossier)
    profiles = [p for p in profile_plans(dossier, stretches) if plan_number in (None, p.number)]
    paths = _paths(dossier)

    def stacked(table_of: Callable[[Profile], pd.DataFrame]) -> pd.DataFrame:
        tables = {profile.number: table_of(profile) for profile in profiles}
        rows = pd.concat(tables, names=["plan", None]).reset_index("plan")
        return rows.reset_index(drop=True).infer_objects()

    tables = {
        "plans": _plans(profiles, wording.present_value(dossier.study.settings)),
        "facilities": _placed(stacked(lambda p: _facilities(dossier, p))),
        "timeline": stacked(lambda p: p.lives.table()),
        "routes": stacked(lambda p: _routes(p, paths)),
        "roads": stacked(lambda p: _roads(p, stretches)),
        "road_classes": stacked(lambda p: _road_classes(dossier, p, stretches)),
        "places": stacked(lambda p: _passed(dossier, p)),
        "release_curve": stacked(attrgetter("release_curve")),
        "worst_stretches": stacked(attrgetter("worst_stretches")),
        "shipments": stacked(lambda p: p.shipments[[*p.plan.shipments.columns, "truckloads"]]),
        **{name: stacked(attrgetter(f"plan.{name}")) for name in _AS_STORED},
        "scenarios": stacked(lambda p: scenario_totals(dossier, p)).query("scenario != ''"),
        "sites": _placed(_sites(dossier)),
        **_analyses(dossier, plan_number),
        "about": pd.DataFrame(_about(dossier), columns=["item", "text"]),
    }
    for name in ("routes", "sites"):
        if not tables[name]["assumed_people"].any():
            del tables[name]["assumed_people"]
    return {name: table for name, table in tables.items() if len(table)}


def _plans(profiles: Sequence[Profile], cost_basis: str) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "plan": profile.number,
            "label": profile.tag,
            "status": profile.plan.status,
            "gap": profile.plan.gap if np.isfinite(profile.plan.gap) else np.nan,
            **profile.figures,
            **({"cost_basis": cost_basis} if cost_basis else {}),
        }
        for profile in profiles
    )


def _facilities(dossier: Dossier, profile: Profile) -> pd.DataFrame:
    """Every candidate, built or not."""
    amounts = ["modules", "tonnes", "capacity_t", "use", "peak_use", "lifetime_use"]
    rows = dossier.facilities.join(profile.lives.use().set_index("index")[amounts])
    rows = rows.join(dossier.sites[["name", "lon", "lat"]], on="site")
    rows = rows.assign(built=rows["modules"].notna()).fillna({"modules": 0, "tonnes": 0})
    timing = ["first_period", "last_period", "added"] if dossier.is_timed else []
    design = design_of(profile.plan)
    builds = (design.get(key, Build()) for key in rows_of(rows, "site", "technology"))
    if timing:
        rows["added"] = [", ".join(map(str, build.periods)) for build in builds]
    return rows[[*_FACILITY_COLUMNS, *timing]].astype({"modules": int})


def _paths(dossier: Dossier) -> pd.DataFrame:
    lines = dossier.route_lines
    is_schematic = shapely.is_missing(lines)
    simple = shapely.simplify(lines, _SIMPLIFIED_DEGREES, preserve_topology=False)
    drawn = np.where(is_schematic, straight_lines(dossier, dossier.paths), simple)
    lanes = dossier.study.lanes[[*PATH, "assumed_people"]].drop_duplicates(PATH)
    paths = dossier.paths[PATH].merge(lanes, "left").fillna({"assumed_people": 0})
    return paths.assign(schematic=is_schematic, geometry=drawn)


def _routes(profile: Profile, paths: pd.DataFrame) -> pd.DataFrame:
    amounts = {"expected_tonnes": "tonnes", "expected_truckloads": "truckloads"}
    sums = profile.shipments.groupby(["path", "material"], as_index=False)[list(amounts)].sum()
    rows = sums.rename(columns=amounts).join(paths, on="path")
    lane = ["from", "to", "route", "material", "km", "people", "assumed_people"]
    return rows[[*lane, "tonnes", "truckloads", "schematic", "geometry"]]


def _roads(profile: Profile, stretches: Stretches) -> pd.DataFrame:
    rows = stretches.table.assign(
        stretch=stretches.table.index + 1,
        tonnes=stretches.load(profile.shipments, "expected_tonnes"),
        truckloads=stretches.load(profile.shipments, "expected_truckloads"),
    )
    used = rows[(rows["tonnes"] > 0) & ~rows["schematic"]]
    columns = ["stretch", "name", "on_road", "km", "tonnes", "truckloads", "road_class"]
    return used[[*columns, "geometry"]]


def _road_classes(dossier: Dossier, profile: Profile, stretches: Stretches) -> pd.DataFrame:
    km = stretches.truck_km(profile.shipments)
    rows = pd.DataFrame({"truck_km": km, "share": km / km.sum()}).reset_index()
    return rows if dossier.geography else rows[:0]


def _passed(dossier: Dossier, profile: Profile) -> pd.DataFrame:
    if dossier.geography is None:
        return pd.DataFrame()
    rows = profile.passed
    spots = shapely.point_on_surface(rows["geometry"].to_numpy(object))
    lon, lat = shapely.get_coordinates(spots).T
    return rows.drop(columns="geometry").assign(lon=lon, lat=lat, geometry=spots)


def _sites(dossier: Dossier) -> pd.DataFrame:
    supply = dossier.expected(dossier.supply).groupby(dossier.supply["site"]).sum()
    sites = dossier.sites.assign(supply_t=supply.reindex(dossier.sites.index, fill_value=0.0))
    return sites[
        ["name", "supply_t", "people", "assumed_people", "neighbours", "lon", "lat"]
    ].reset_index()


def _analyses(dossier: Dossier, plan_number: int | None) -> Tables:
    """The tables of the analyses that the report shows, named as in the warehouse."""
    parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
    for analysis in dossier.analyses:
        if plan_number is None or analysis.plan in (None, plan_number):
            for name, rows in analysis.tables.items():
                plain = rows.drop(columns="geometry", errors="ignore")
                plain = plain.astype(object).where(plain.notna(), np.nan).infer_objects()
                if analysis.kind == "tours" and "geometry" in rows:
                    plain["geometry"] = rows["geometry"]
                about = {"analysis": analysis.id} | (
                    {"plan": analysis.plan} if analysis.plan else {}
                )
                parts[f"{analysis.kind}_{name}"].append(plain.assign(**about))
    return {name: pd.concat(own, ignore_index=True) for name, own in parts.items()}


def _placed(rows: pd.DataFrame) -> pd.DataFrame:
    lonlat = rows[["lon", "lat"]].to_numpy(float)
    located = np.isfinite(lonlat).all(axis=1)
    return rows.assign(geometry=np.where(located, shapely.points(np.nan_to_num(lonlat)), None))


def _about(dossier: Dossier) -> Iterator[tuple[str, str]]:
    run = dossier.run
    yield "study", dossier.study.name
    yield "run", f"{run.id}, made by hazplan {run.version} on {run.created:%Y-%m-%d %H:%M} UTC"
    money = dossier.study.settings.currency or "the study's currency"
    yield "units", f"Tonnes, km, kg of CO2 and {money}. Risk is an index."
    yield "time", f"Totals cover {dossier.units.horizon}."
    if basis := wording.present_value(dossier.study.settings):
        yield "cost", f"Every cost, in every table, is a {basis}."
    if worth := run.uncertainty:
        saved = phrases.ranged(worth.stochastic_solution, repr)
        yield (
            "value of the stochastic solution",
            "unbounded" if worth.average_design_fails else saved,
        )
        yield "value of perfect information", phrases.ranged(worth.information, repr)
    if dossier.geography:
        for row in dossier.geography.sources.itertuples():
            when = (
                f"saved {row.date:%Y-%m-%d}"
                if pd.isna(row.as_of)
                else f"as of {row.as_of:%Y-%m-%d}"
            )
            yield row.kind, f"{row.source}, {when}. {row.credit}".strip()
        yield "caution", "A road with no recorded restriction is not thereby approved."
    for warning in run.warnings:
        yield "warning", warning
