"""Checks on cells that are each valid but contradict one another."""

import re
from collections.abc import Collection, Iterator

import numpy as np

from geodata.arrays import Bools
from geodata.errors import Problem, first_problems
from planner.study.frame import rows_of
from planner.study.register_totals import TOTAL
from planner.study.settings import FILE_NAME
from planner.study.study import Study

_MOST_GROWN = 1e6  # times the first period's tonnes
_DATED = (
    *((table, "period") for table in ("supply", "storage", "markets")),
    ("facilities", "first_period"),
    ("facilities", "last_period"),
)


def consistency_problems(study: Study, unread: Collection[str]) -> Iterator[Problem]:
    """Every contradiction, except with the files in `unread`."""
    yield from _coordinates(study)
    yield from _recipes(study)
    yield from _markets(study)
    yield from _rules(study)
    yield from _probabilities(study)
    yield from _summed_vehicles(study)
    if FILE_NAME not in unread:
        yield from _periods(study)
        yield from _growth(study)
    if not unread:
        yield from _no_waste(study)
    if "facilities" not in unread:
        yield from first_problems(_storage_needs(study))
    if "technologies" not in unread:
        yield from first_problems(_modules_today(study))


def _where(
    study: Study, table: str, wrong: Bools, column: str, message: str, fix: str
) -> list[Problem]:
    """The same problem in each of a table's `wrong` rows."""
    rows = study.written[table]["row"][wrong].tolist()
    return first_problems(study.names.problem(table, row, column, message, fix) for row in rows)


def _crossed_bounds(study: Study, table: str) -> list[Problem]:
    crossed = study.written[table]["min"] > study.written[table]["max"]
    return _where(study, table, crossed, "min", "min exceeds max.", "Correct either.")


def _summed_vehicles(study: Study) -> list[Problem]:
    """Nothing refers to a kind of truck, so a spreadsheet's last row would pass for a large one."""
    names = study.written["vehicles"]["vehicle"]
    is_sum = np.array([bool(TOTAL.fullmatch(name)) for name in names], bool)
    message, fix = "This is a total, not a kind of truck.", "Delete the row, or rename the truck."
    return _where(study, "vehicles", is_sum, "vehicle", message, fix)


def _no_waste(study: Study) -> Iterator[Problem]:
    """A study into which no material enters would be solved at no cost."""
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
    for wrong, column, message, fix in (
        (
            makes & np.isnan(recipes["yield"]),
            "yield",
            "An output needs a yield.",
            "Give the tonnes of output per tonne of input.",
        ),
        (
            ~makes & ((recipes["yield"] > 0) | has_rest),
            "output",
            "There is a yield or a rest, but no output.",
            "Name the output, or clear them.",
        ),
        (
            has_rest & (recipes["rest"] == recipes["output"]),
            "rest",
            "The rest is the output itself.",
            "Name what unrecovered output becomes, or clear it.",
        ),
    ):
        yield from _where(study, "recipes", wrong, column, message, fix)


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
        row = int(probabilities.index[-1])
        yield Problem(
            study.names.label("scenarios"), message, "Make them sum to 1.", row, "probability"
        )


def _periods(study: Study) -> Iterator[Problem]:
    last = study.settings.periods
    message = f"The study has {last} period{'s' if last > 1 else ''}."
    fix = f"Correct the period, or raise periods in {FILE_NAME}."
    numbers = {study.settings.period_label(period): period for period in range(1, last + 1)}
    for table, column in _DATED:
        rows = study.written[table]
        problems = []
        for row, period in rows_of(rows[rows[column] > last], "row", column):
            meant = numbers.get(f"{period:.0f}")
            own = f"Periods count from 1: for {period:.0f}, write {meant}." if meant else fix
            problems.append(study.names.problem(table, row, column, message, own))
        yield from first_problems(problems)
    plants = study.written["facilities"]
    yield from _where(
        study,
        "facilities",
        plants["last_period"] < plants["first_period"],
        "last_period",
        "last_period is before first_period, so the facility could never stand.",
        "Correct either, or set its status to closed and clear both.",
    )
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
    is_dated, is_own = ~np.isnan(rows["period"]), ~np.isnan(rows["growth"])
    message = "A row for one period cannot grow."
    fix = "Clear growth, or clear period and give the tonnes of period 1."
    yield from _where(
        study, "supply", is_dated & is_own & (rows["growth"] != 0), "growth", message, fix
    )
    with np.errstate(over="ignore"):
        factor = (1.0 + np.where(is_own, rows["growth"], settings.growth)) ** (
            settings.periods - rows["base_period"]
        )
    message = f"Over {settings.periods:,} periods, this grows beyond any real amount."
    fix = "Give the growth per period, as a share: 0.03 is 3%."
    yield from _where(study, "supply", ~is_dated & (factor > _MOST_GROWN), "growth", message, fix)


def _modules_today(study: Study) -> Iterator[Problem]:
    plants = study.written["facilities"]
    plants = plants[(plants["status"] == "open") & (plants["modules_today"] > 1)]
    usual = dict(rows_of(study.written["technologies"], "technology", "max_modules"))
    for row, kind, today, own in rows_of(
        plants, "row", "technology", "modules_today", "max_modules"
    ):
        if today > (most := usual.get(kind, np.inf) if np.isnan(own) else own):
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
