"""Validation across cells and tables: contradictions, repeated keys and unknown names."""

import functools
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator

import numpy as np

from geodata.arrays import Bools
from geodata.errors import InputError, Problem, first_problems
from geodata.inputs.sources import STUDY_FILE
from geodata.messages import closest, plural
from planner.modes import TERMINALS, is_by_road
from planner.study import size_limits
from planner.study.columns import RULE_FILTERS, TABLES, StudyColumn, StudyTable, split_names
from planner.study.expand import supply_ties
from planner.study.frame import Frame, rows_of
from planner.study.possible_flows import EVERY_PERIOD, Activity, PossibleFlows
from planner.study.registers.totals_and_years import TOTAL
from planner.study.study import ROWS_PER_PLOT, ROWS_PER_REGISTER, Study

_MOST_GROWN = 1e6  # times the first period's tonnes
_DATED = (
    *((table, "period") for table in ("supply", "storage", "markets")),
    ("facilities", "first_period"),
    ("facilities", "last_period"),
)
# Looking for a likely name takes time, so fewer faults get a suggestion where names are many.
_NAMES_COMPARED = 50_000
_MERGING = {
    "supply": (
        "Add their tonnes up in one row, or name the file as a register, which sums them. "
        "If they are of different years, keep one year or give each its period."
    ),
    "lanes": "If they are alternatives, give each its own route. Else merge them into one row.",
}
_TIE = "This row and row {other_row} both apply in period {period:g} of scenario '{scenario}'."
_ABOUT_SITES = {"lanes": ("from", "to"), "storage": ("site",), "markets": ("site",)}


def consistency_problems(study: Study, unread: Collection[str]) -> Iterator[Problem]:
    """Yield every contradiction between valid cells, except with the files in `unread`."""
    yield from _coordinates(study)
    yield from _recipes(study)
    yield from _modes(study)
    yield from _markets(study)
    yield from _rules(study)
    yield from _probabilities(study)
    yield from _summed_vehicles(study)
    yield from _gateways(study)
    if STUDY_FILE not in unread:
        yield from _periods(study)
        yield from _growth(study)
    if not unread:
        yield from _no_waste(study)
    if "facilities" not in unread:
        yield from first_problems(_storage_needs(study))
    if "technologies" not in unread:
        yield from first_problems(_modules_today(study))


def key_problems(study: Study) -> Iterator[Problem]:
    """Yield a problem for each row that repeats another's key."""
    for table in TABLES.values():
        yield from () if table.adds_up else first_problems(_repeated_keys(study, table))
    if _may_tie(study):
        file, fix = study.names.label("supply"), "Add a row that names both."
        yield from first_problems(
            Problem(file, _TIE.format_map(tie), fix, tie["row"], "period")
            for tie in supply_ties(study).records()
        )


def reference_problems(study: Study, unread: Collection[str]) -> Iterator[Problem]:
    """Yield the names that their own table does not list, unless that is in `unread`."""
    if "sites" not in unread:
        yield from _left_over(study)
    for table in TABLES.values():
        for column in table.columns if len(study.table(table.name)) else ():
            if column.names_from and column.names_from not in unread:
                yield from first_problems(_unknown_names(study, table.name, column))


def rule_problems(flows: PossibleFlows, faulty: Collection[int | None]) -> Iterator[Problem]:
    """Yield the rules that match nothing, or far too much. `faulty` rows are skipped."""
    study, terms = flows.study, 0
    if study.rules.empty:
        return
    known = [frozenset(flows.tables[table][column]) for column, table in RULE_FILTERS.items()]
    by_site = functools.cache(lambda what: _by_site(flows.activities(what)))

    @functools.cache
    def matches(what: str, period: int, *cells: str) -> int:
        sites, materials, technologies = map(set, map(split_names, cells, known))
        return sum(
            count
            for site in sites or [None]
            for activity, count in by_site(what).get(site, {}).items()
            if (not materials or activity.material in materials)
            and (not technologies or activity.technology in technologies)
            and (EVERY_PERIOD in (period, activity.period) or period == activity.period)
        )

    rules = rows_of(flows.tables["rules"], "row", "rule", "what", "period", *RULE_FILTERS)
    for row, name, what, when, *cells in rules:
        if row in faulty:
            continue
        period = int(float(when)) if when[:1].isdigit() else EVERY_PERIOD
        if not (count := matches(what, period, *cells)):
            message = f"The rule '{name}' matches nothing that can be {what}."
            fix = "Check its site, material, technology and period, or remove it."
            yield Problem(study.names.label("rules"), message, fix, row, "what")
        terms += count * size_limits.cases(study) // (study.settings.periods if period else 1)
    try:
        message = f"The study is too large: its rules add up about {terms:,} terms."
        size_limits.RULE_TERMS.require(terms, study.names.label("rules"), message)
    except InputError as error:
        yield from error.problems


def _where(
    study: Study, table: str, wrong: Bools, column: str, message: str, fix: str
) -> list[Problem]:
    """Return the same problem for each of a table's `wrong` rows."""
    rows = study.written[table]["row"][wrong].tolist()
    return first_problems(study.names.problem(table, row, column, message, fix) for row in rows)


def _crossed_bounds(study: Study, table: str) -> list[Problem]:
    crossed = study.written[table]["min"] > study.written[table]["max"]
    return _where(study, table, crossed, "min", "min exceeds max.", "Correct either.")


def _summed_vehicles(study: Study) -> list[Problem]:
    """Refuse a spreadsheet's row of totals, which would pass for a large truck."""
    names = study.written["vehicles"]["vehicle"]
    is_sum = np.array([bool(TOTAL.fullmatch(name)) for name in names], bool)
    message, fix = "This is a total, not a kind of truck.", "Delete the row, or rename the truck."
    return _where(study, "vehicles", is_sum, "vehicle", message, fix)


def _gateways(study: Study) -> Iterator[Problem]:
    sites = study.written["sites"]
    message, fix = "A gateway exposes nobody itself.", "Clear the cell, or set gateway to false."
    for column in ("people", "neighbours", "assumed_people"):
        wrong = sites["gateway"] & (sites[column] > 0)
        yield from _where(study, "sites", wrong, column, message, fix)


def _no_waste(study: Study) -> Iterator[Problem]:
    """Refuse a study into which no material enters, as it would be solved at no cost."""
    supply, markets, stores = (study.written[name] for name in ("supply", "markets", "storage"))
    if not (len(supply) or (markets["direction"] == "buy").any() or stores["initial"].any()):
        message = "The table has no rows, so there is no waste to plan for."
        fix = "Fill it in with site, material and tonnes, or name a register."
        yield Problem(study.names.label("supply"), message, fix)


def _coordinates(study: Study) -> Iterator[Problem]:
    sites, lanes = study.written["sites"], study.written["lanes"]
    has_region = study.settings.region is not None
    message, fix = "The coordinate is missing.", "Give it in WGS84 degrees."
    if study.settings.registers:
        fix += f" A producer of a register can be given its place in {study.names.phrase('sites')}."
    for column, other in (("lon", "lat"), ("lat", "lon")):
        missing = np.isnan(sites[column]) & (has_region | ~np.isnan(sites[other]))
        yield from _where(study, "sites", missing, column, message, fix)
    uncounted = np.isnan(lanes["people"]) & has_region
    message = "With a [region], a listed lane needs its own count of people."
    yield from _where(study, "lanes", uncounted, "people", message, "Give it, even if it is 0.")


def _recipes(study: Study) -> Iterator[Problem]:
    recipes = study.written["recipes"]
    makes, has_rest = recipes["output"] != "", recipes["rest"] != ""
    message, fix = "An output needs a yield.", "Give the tonnes of output per tonne of input."
    yield from _where(study, "recipes", makes & np.isnan(recipes["yield"]), "yield", message, fix)
    wrong = ~makes & ((recipes["yield"] > 0) | has_rest)
    message = "There is a yield or a rest, but no output."
    yield from _where(study, "recipes", wrong, "output", message, "Name the output, or clear them.")
    wrong = has_rest & (recipes["rest"] == recipes["output"])
    fix = "Name what unrecovered output becomes, or clear it."
    yield from _where(study, "recipes", wrong, "rest", "The rest is the output itself.", fix)


def _modes(study: Study) -> Iterator[Problem]:
    lanes = study.written["lanes"]
    is_road, terminals = is_by_road(lanes), sum(lanes[end] != "" for end in TERMINALS)
    has_legs = (lanes["truck_km"] > 0) | (terminals > 0)
    message = "A lane by road has no truck legs, transloads or terminals."
    wrong = is_road & (has_legs | (lanes["transloads"] > 0))
    yield from _where(study, "lanes", wrong, "mode", message, "Give its mode, or clear those.")
    message, fix = "truck_km exceeds km.", "Give in km the whole way, with the truck legs."
    yield from _where(study, "lanes", lanes["truck_km"] > lanes["km"], "truck_km", message, fix)
    wrong = ~is_road & (lanes["transloads"] < np.maximum(terminals, has_legs))
    message = "The lane has a truck leg or a terminal for which it has no transload."
    fix = "Write 1 if a truck serves one end, or 2 if trucks serve both."
    yield from _where(study, "lanes", wrong, "transloads", message, fix)
    route = ["from", "to", "route"]
    wrong = ~lanes.isin(lanes.distinct(route), [*route, "mode"])
    message = "An earlier row has the same from, to and route, but another mode."
    yield from _where(study, "lanes", wrong, "route", message, "Give each mode its own route.")


def _markets(study: Study) -> Iterator[Problem]:
    markets = study.written["markets"]
    wrong = (markets["direction"] == "buy") & (markets["site"] == "")
    yield from _where(study, "markets", wrong, "site", "Buying needs a site.", "Name the seller's.")
    yield from _crossed_bounds(study, "markets")


def _rules(study: Study) -> Iterator[Problem]:
    rules = study.written["rules"]
    yield from _crossed_bounds(study, "rules")
    of_plants = np.isin(rules["what"], ["processed", "produced", "built"])
    wrong = (rules["technology"] != "") & ~of_plants
    message = "technology goes only with processed, produced and built."
    fix = "Clear it, or name the sites instead."
    yield from _where(study, "rules", wrong, "technology", message, fix)
    for column in ("material", "share_of"):
        wrong = (rules["what"] == "built") & (rules[column] != "")
        message = f"{column} does not go with built, which counts facilities."
        yield from _where(study, "rules", wrong, column, message, "Clear it.")


def _probabilities(study: Study) -> Iterator[Problem]:
    probabilities = study.scenarios["probability"]
    total = probabilities.sum(skipna=False)
    if len(probabilities) and abs(total - 1) > 1.000001e-6:
        message = f"The probabilities sum to {total:.10g}."
        row, fix = probabilities.index[-1], "Make them sum to 1."
        yield study.names.problem("scenarios", row, "probability", message, fix)


def _periods(study: Study) -> Iterator[Problem]:
    last = study.settings.periods
    message = f"The study has {last} {plural('period', last)}."
    fix = f"Correct the period, or raise periods in {STUDY_FILE}."
    numbers = {study.settings.period_label(period): period for period in range(1, last + 1)}
    for table, column in _DATED:
        rows = study.written[table]
        problems = []
        for row, period in rows_of(rows[rows[column] > last], "row", column):
            meant = numbers.get(f"{period:.0f}")
            advice = f"Periods count from 1: for {period:.0f}, write {meant}." if meant else fix
            problems.append(study.names.problem(table, row, column, message, advice))
        yield from first_problems(problems)
    plants = study.written["facilities"]
    wrong = plants["last_period"] < plants["first_period"]
    never = "last_period is before first_period, so the facility could never stand."
    advice = "Correct either, or set its status to closed and clear both."
    yield from _where(study, "facilities", wrong, "last_period", never, advice)
    rules = study.names.label("rules")
    for row, text in rows_of(study.written["rules"], "row", "period"):
        if text.casefold() in ("", "total"):
            continue
        if not re.fullmatch(r"0*[1-9][0-9]{0,8}(\.0{1,2})?", text):
            choices = "Give a period's number, total, or leave it blank for each period."
            yield Problem(rules, f"'{text}' is not a period.", choices, row, "period")
        elif float(text) > last:
            yield Problem(rules, message, fix, row, "period")


def _growth(study: Study) -> Iterator[Problem]:
    rows, settings = study.written["supply"], study.settings
    is_dated, has_rate = ~np.isnan(rows["period"]), ~np.isnan(rows["growth"])
    message = "A row for one period cannot grow."
    fix = "Clear growth, or clear period and give the tonnes of period 1."
    wrong = is_dated & has_rate & (rows["growth"] != 0)
    yield from _where(study, "supply", wrong, "growth", message, fix)
    rate = np.where(has_rate, rows["growth"], settings.growth)
    with np.errstate(over="ignore"):
        factor = (1.0 + rate) ** (settings.periods - rows["base_period"])
    message = f"Over {settings.periods:,} periods, this grows beyond any real amount."
    fix = "Give the growth per period, as a share: 0.03 is 3%."
    yield from _where(study, "supply", ~is_dated & (factor > _MOST_GROWN), "growth", message, fix)


def _modules_today(study: Study) -> Iterator[Problem]:
    plants = study.written["facilities"]
    plants = plants[(plants["status"] == "open") & (plants["modules_today"] > 1)]
    usual = dict(rows_of(study.written["technologies"], "technology", "max_modules"))
    columns = ("row", "technology", "modules_today", "max_modules")
    for row, kind, today, override in rows_of(plants, *columns):
        if today > (most := usual.get(kind, np.inf) if np.isnan(override) else override):
            message = f"It has {today:,.0f} modules today, but its max_modules is {most:,.0f}."
            fix = f"Raise max_modules, here or in {study.names.phrase('technologies')}."
            yield study.names.problem("facilities", row, "modules_today", message, fix)


def _storage_needs(study: Study) -> Iterator[Problem]:
    if not any(study.storage["needs"].tolist()):
        return
    status = {(f.site, f.technology): f.status for f in study.facilities.itertuples()}
    technologies, sites = set(study.technologies["technology"]), set(study.sites["site"])
    for store in study.storage.itertuples():
        if store.needs not in technologies or store.site not in sites or not store.needs:
            continue
        facility = f"'{store.needs}' at '{store.site}'"
        if (store.site, store.needs) not in status:
            message = f"{study.names.phrase('facilities', capital=True)} has no {facility}."
            fix = "Add it there, or clear needs."
        elif store.initial > 0 and status[store.site, store.needs] != "open":
            message = f"There is initial stock, but {facility} is not open."
            fix = f"Set its status to open in {study.names.phrase('facilities')}, or clear initial."
        else:
            continue
        yield Problem(study.names.label("storage"), message, fix, store.Index, "needs")


def _repeated_keys(study: Study, table: StudyTable) -> Iterator[Problem]:
    rows = study.written[table.name]
    if "period" in table.key:
        rows = rows.assign(period=np.nan_to_num(rows["period"], nan=EVERY_PERIOD))
    if study.settings.registers:  # Their rows are added up, whatever the table's own may repeat.
        rows = rows[rows["row"] % ROWS_PER_PLOT < ROWS_PER_REGISTER]
    fix = _MERGING.get(table.name, "Merge what the rows say into one, or correct the names.")
    rows = rows.assign(first=rows.lookup(rows.distinct(table.key), list(table.key), "row", 0))
    for row, first in rows_of(rows[rows["first"] != rows["row"]], "row", "first"):
        message = f"Row {first % ROWS_PER_PLOT} has the same {', '.join(table.key)}."
        yield study.names.problem(table.name, row, table.key[0], message, fix)


def _may_tie(study: Study) -> bool:
    """Whether rows for a period meet rows for a scenario, in no more pairs than a model has."""
    dated: Counter[tuple[str, str]] = Counter()
    named: Counter[tuple[str, str]] = Counter()
    columns = ("site", "material", "period", "scenario")
    for site, material, period, scenario in rows_of(study.written["supply"], *columns):
        if (period > 0) != bool(scenario):
            (named if scenario else dated)[site, material] += 1
    pairs = sum(count * dated[node] for node, count in named.items())
    return 0 < pairs <= len(named) * size_limits.cases(study)


def _left_over(study: Study) -> Iterator[Problem]:
    """Yield the optional tables that seem to be about another study's sites."""
    known = set(study.sites["site"].tolist())
    for table, columns in _ABOUT_SITES.items():
        rows = study.written[table]
        named = {name for column in columns for name in rows.distinct([column])[column] if name}
        if known and len(named) > 1 and known.isdisjoint(named):
            message = f"None of its rows names a site that is in {study.names.phrase('sites')}."
            fix = "The table may be left over from an example. If so, it can be emptied."
            yield Problem(study.names.label(table), message, fix)


def _unknown_names(study: Study, table: str, column: StudyColumn) -> Iterator[Problem]:
    home = TABLES[column.names_from]
    listed = study.written[home.name][home.key[0]].tolist()
    known = frozenset(listed)
    fixes: dict[str, str] = {}
    rows, accepted = study.written[table], Frame({column.name: np.array(["", *listed], object)})
    for row, cell in rows_of(rows[~rows.isin(accepted, [column.name])], "row", column.name):
        for name in split_names(cell) if column.several else [cell]:
            if name not in known:
                if name not in fixes and len(fixes) * len(listed) <= _NAMES_COMPARED:
                    fixes[name] = _name_fix(name, listed)
                message = f"'{name}' is not in {study.names.phrase(home.name)}."
                fix = fixes.get(name) or "Add it there, or correct the name."
                yield study.names.problem(table, row, column.name, message, fix)


def _name_fix(name: str, listed: list[str]) -> str:
    if name.isdecimal():
        for other in listed:
            if other.isdecimal() and other.lstrip("0") == name.lstrip("0"):
                return (
                    f"Did you mean '{other}'? A spreadsheet drops leading zeros unless the "
                    "cells are formatted as Text."
                )
    match = closest(name, listed)
    return f"Did you mean '{match}'?" if match else ""


def _by_site(activities: Counter[Activity]) -> dict[str | None, Counter[Activity]]:
    """Group the activities by site, with those of all sites together under None."""
    grouped: defaultdict[str | None, Counter[Activity]] = defaultdict(Counter)
    for activity, count in activities.items():
        grouped[activity.site][activity] += count
        grouped[None][activity._replace(site="")] += count
    return grouped
