"""Studies derived from a study: with computed lanes, forced choices or fewer futures."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from geodata.districts.settings import Cap, Districts
from geodata.errors import InputError, Problem, first_problems
from geodata.messages import suggest
from planner.designs import Build, Design, Facility
from planner.errors import FORCED_OPEN_RULE, Change
from planner.modes import is_by_road
from planner.study import expand
from planner.study.columns import TABLES
from planner.study.frame import Frame, rows_of
from planner.study.study import Study


def with_geography(study: Study, lanes: pd.DataFrame, counts: pd.DataFrame) -> Study:
    """Add computed `lanes` (as row 0), and fill blank people and neighbours from `counts`.

    A listed lane replaces the computed ones of its own pair and mode.

    Raises:
        InputError: if a listed lane has the name of a computed route of another mode.
    """
    lanes = as_lanes(study, lanes)
    if len(listed := study.written["lanes"]):
        lanes = lanes[~Frame.of(lanes).isin(listed, ["from", "to", "mode"])]
        _require_own_names(study, listed[listed.isin(Frame.of(lanes), ["from", "to", "route"])])
    sites, columns = study.sites.copy(), ["people", "neighbours", "assumed_people"]
    counted = counts.set_index("site").reindex(index=sites["site"], columns=columns)
    counted = counted.astype(float).set_axis(sites.index)
    # A figure that the user typed is the whole figure.
    sites["assumed_people"] += counted["assumed_people"].fillna(0) * sites["people"].isna()
    sites = sites.fillna(counted[["people", "neighbours"]])
    computed = lanes.set_axis(np.zeros(len(lanes), dtype=int))
    return replace(study, sites=sites, lanes=pd.concat([study.lanes, computed]))


def as_lanes(study: Study, rows: pd.DataFrame) -> pd.DataFrame:
    """Return rows with just the columns and types of the study's lanes. Absent ones are blank."""
    absent = {c.name: c.default for c in TABLES["lanes"].columns if c.name not in rows}
    rows = rows.assign(**absent)[study.lanes.columns].astype(study.lanes.dtypes)
    return rows.fillna({"assumed_people": 0.0})  # An old snapshot assumed nobody.


def with_screening(study: Study, ruled_out: Mapping[Facility, str]) -> Study:
    """Close the candidates that fail the study's screening, each for the reasons given."""
    if not ruled_out:
        return study
    rows = study.facilities.copy()
    rows.loc[[key in ruled_out for key in rows_of(rows, "site", "technology")], "status"] = "closed"
    return replace(study, facilities=rows, ruled_out=ruled_out)


def with_choices(study: Study, *, opened: Iterable[str], closed: Iterable[str]) -> Study:
    """Force facilities, each named `SITE` or `SITE:TECHNOLOGY`.

    Closing a site closes all that could stand there. Opening a site with several candidates
    leaves the choice among them to the plan, through an added rule.
    """
    facilities, rules = study.facilities.copy(), [study.rules]
    problems: list[Problem] = []
    shut = {row for name in closed for row in _named(study, name, "closed", problems)}
    facilities.loc[sorted(shut), "status"] = "closed"
    for name in dict.fromkeys(opened):
        named = _named(study, name, "opened", problems)
        rows = [row for row in named if row not in shut]
        # A site whose every facility is closed in the study is opened all the same.
        rows = [row for row in rows if facilities.at[row, "status"] != "closed"] or rows
        if named and not rows:
            problems.append(Problem("`opened=`", f"'{name}' is also closed.", "Choose one."))
        elif len(rows) == 1:
            if facilities.at[rows[0], "status"] != "open":
                facilities.loc[rows, ["status", "modules_today"]] = "open", 1
        elif rows:
            facilities.loc[rows, "status"] = facilities["status"].replace("closed", "candidate")
            rules.append(_build_something(study, name).set_axis([-len(rules)]))
    if problems:
        raise InputError(problems)
    return replace(study, facilities=facilities, rules=pd.concat(rules))


def with_design(study: Study, design: Design) -> Study:
    """Return the study with just this design. Each module comes as near its period as it may."""
    plants, held = expand.facilities(study), {}
    columns = ("site", "technology", "first_period", "last_period")
    for site, technology, first, last in rows_of(plants, *columns):
        if build := design.get((site, technology)):
            latest = last if study.settings.phased else first
            periods = (min(max(period, first), latest) for period in build.periods)
            held[site, technology] = Build.of(build.modules, periods)
    builds = [held.get(key) for key in rows_of(plants, "site", "technology")]
    rows = study.facilities.assign(
        status=np.array(["open" if build else "closed" for build in builds], dtype=object),
        first_period=[build.opens if build else 1 for build in builds],
        modules_today=1,
    )
    return replace(study, facilities=rows.astype(study.facilities.dtypes), held=held)


def existing_network(study: Study) -> Study:
    """Return the study with only its open facilities, each with the modules that it has today."""
    # Were the others merely closed, the advice for a network that cannot cope would be to open one.
    plants = study.facilities[study.facilities["status"] == "open"]
    return replace(study, facilities=plants.assign(max_modules=plants["modules_today"]))


def with_delay(study: Study, facilities: Collection[Facility], until: int) -> Study:
    """Return the study in which these facilities cannot stand before the period `until`."""
    plants, rows = expand.facilities(study), study.facilities.copy()
    is_named = np.array([key in facilities for key in rows_of(plants, "site", "technology")])
    is_too_late = plants["last_period"] < until
    rows.loc[is_named & is_too_late, "status"] = "closed"
    rows.loc[is_named & ~is_too_late & (plants["first_period"] < until), "first_period"] = until
    return replace(study, facilities=rows)


def with_changes(study: Study, changes: Iterable[Change]) -> Study:
    """Return the study after the changes. Added rows have negative numbers."""
    tables = {name: study.table(name).copy() for name in TABLES}
    added: dict[str, list[dict[str, object]]] = {}
    table_in = {study.names.label(name): name for name in TABLES}
    for change in changes:
        name = table_in[change.file]
        if change.row is None and name == "facilities":
            # A row for one plant replaces what a register or a row without a site says of it.
            cells, plants = dict(change.cells), study.facilities
            is_meant = plants["site"].eq(cells["site"])
            is_meant &= plants["technology"] == cells["technology"]
            for column, value in change.cells:
                tables[name].loc[is_meant & (plants[column] != value), column] = value
        elif change.row is None:
            defaults = {column.name: column.default for column in TABLES[name].columns}
            added.setdefault(name, []).append(defaults | dict(change.cells))
        else:
            for column, value in change.cells:
                tables[name].loc[change.row, column] = value
    for name, rows in added.items():
        new = pd.DataFrame(rows, index=-1 - np.arange(len(rows))).astype(tables[name].dtypes)
        tables[name] = pd.concat([tables[name], new])
    return replace(study, **tables)


def with_districts(study: Study, districts: Districts | None) -> Study:
    """Return the study with another `[districts]`, or with none."""
    return replace(study, settings=study.settings.with_districts(districts, study.folder))


def with_caps(study: Study, caps: Mapping[Cap, float]) -> Study:
    """Return the study with just these caps on its districts, if it has districts."""
    districts = study.settings.districts
    return with_districts(study, districts.capped(caps)) if districts else study


def without_cap(study: Study) -> Study:
    """Return the study without any cap on a district's risk."""
    return with_caps(study, {})


def with_observations(study: Study, later: Study) -> Study:
    """Return a study with the shipments and receipts of a later version of it.

    It gains the sites, materials and lanes that only those shipments need, and keeps its prices.
    """
    key, pair, shipments = ["site", "technology"], ["from", "to"], later.written["shipments"]
    received = study.written["facilities"].lookup(later.written["facilities"], key, "received")
    lanes = later.written["lanes"]
    is_routed = lanes.isin(expand.hauls(study), pair) & (study.settings.region is not None)
    is_known = (is_routed & is_by_road(lanes)) | lanes.isin(study.written["lanes"], [*pair, "mode"])
    sites = {*shipments["from"], *shipments["to"]} - {*study.sites["site"]}
    materials = {*shipments["material"]} - {*study.materials["material"]}
    new_lanes = later.lanes[lanes.isin(shipments, [*pair, "mode"]) & ~is_known]
    return replace(
        study,
        shipments=later.shipments,
        facilities=study.facilities.assign(received=received),
        sites=_extended(study.sites, later.sites[later.sites["site"].isin(sites)]),
        materials=_extended(
            study.materials, later.materials[later.materials["material"].isin(materials)]
        ),
        lanes=_extended(study.lanes, new_lanes),
        names=later.names,
    )


def only_first_period(study: Study) -> Study:
    """Return the study's first period by itself. Of the rules on all periods, upper limits stay."""
    dated = {name: study.table(name) for name in ("supply", "storage", "markets")}
    tables = {name: rows[~(rows["period"] > 1)] for name, rows in dated.items()}
    rules = study.rules
    is_total = rules["period"].str.casefold() == "total"
    is_later = pd.to_numeric(rules["period"], errors="coerce") > 1
    is_dropped = is_later | (rules["what"] == "built") | (is_total & (rules["share_of"] != ""))
    return replace(
        study,
        settings=study.settings.model_copy(update={"periods": 1}),
        facilities=study.facilities.query("first_period == 1").assign(last_period=np.nan),
        rules=rules.assign(min=rules["min"].mask(is_total))[~is_dropped],
        **tables,
    )


def only_scenario(study: Study, scenario: str) -> Study:
    """Return the study in which this scenario is certain."""
    scenario_rows = study.scenarios[study.scenarios["scenario"] == scenario].assign(probability=1.0)
    supply = expand.supply(study).to_pandas().query("scenario == @scenario")
    return replace(study, scenarios=scenario_rows, supply=supply_table(study, supply))


def average_scenario(study: Study) -> Study:
    """Return the study with expected tonnages and haul costs, as if they were certain."""
    scenario_rows = study.scenarios
    supply = expand.supply(study).to_pandas()
    supply["tonnes"] *= supply["scenario"].map(scenario_rows.set_index("scenario")["probability"])
    keys = ["site", "material", "period"]
    mean = supply.groupby(keys, as_index=False).agg({"tonnes": "sum", "row": "first"})
    factor = float(scenario_rows["probability"] @ scenario_rows["haul_cost_factor"])
    average = scenario_rows[:1].assign(probability=1.0, haul_cost_factor=factor)
    mean["scenario"] = average["scenario"].iloc[0]
    return replace(study, scenarios=average, supply=supply_table(study, mean))


def supply_table(study: Study, supply: pd.DataFrame) -> pd.DataFrame:
    """Turn expanded supply into a table. Rows of 0 tonnes keep the lanes of other scenarios."""
    zeros = study.supply.drop_duplicates(["site", "material"])
    zeros = zeros.assign(period=np.nan, scenario="", tonnes=0.0)
    table = pd.concat([supply.set_index("row").reindex(columns=study.supply.columns), zeros])
    return table.astype(study.supply.dtypes)


def _require_own_names(study: Study, clashing: Frame) -> None:
    """Refuse listed lanes that a plan could not tell from their pair's computed routes."""
    problems = first_problems(
        study.names.problem(
            "lanes",
            row,
            "route",
            f"This lane is by {mode}, but a computed route of another mode is called '{route}'.",
            "Give it another route, or that route's mode to replace it.",
        )
        for row, route, mode in rows_of(clashing, "row", "route", "mode")
    )
    if problems:
        raise InputError(problems)


def _extended(table: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Append rows to a table. They keep their numbers, unless it already has one of those."""
    if rows.index.isin(table.index).any():
        rows = rows.set_axis(table.index.max() + 1 + np.arange(len(rows)))
    return pd.concat([table, rows]) if len(rows) else table


def _named(study: Study, name: str, argument: str, problems: list[Problem]) -> list[int]:
    facilities = study.facilities
    labels = facilities["site"] + ":" + facilities["technology"]
    rows = facilities.index[(facilities["site"] == name) | (labels == name)]
    if rows.empty:
        fix = suggest(name, labels if ":" in name else facilities["site"].unique())
        parts = [part.strip() for part in name.split(",") if part.strip()]
        if "," in name and not {*facilities["site"], *labels}.isdisjoint(parts):
            fix = f"Repeat the flag for each: {' '.join(f'`{argument}={part}`' for part in parts)}"
        table = study.names.phrase("facilities", capital=True)
        problems.append(Problem(f"`{argument}=`", f"{table} has no '{name}'.", fix))
    return list(rows)


def _build_something(study: Study, site: str) -> pd.DataFrame:
    rule = dict.fromkeys(study.rules.columns, "") | {"min": 1, "max": np.inf}
    rule |= {"rule": f"{FORCED_OPEN_RULE} {site}", "what": "built", "site": site}
    return pd.DataFrame([rule]).astype(study.rules.dtypes)
