"""Checks on what is valid in a study but probably not meant.

Most give warnings. Blank counts of people are refused where they would skew a comparison.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from geodata.errors import Problem, first_problems
from geodata.inputs.coordinate_outliers import find_outliers
from geodata.inputs.sources import STUDY_FILE
from geodata.messages import closest, listing
from geodata.roads.osm_tags import RAIL, ROAD
from planner.modes import truck_legs
from planner.study import expand
from planner.study.frame import rows_of
from planner.study.possible_flows import Plant, PossibleFlows

# A binder or water may double or treble a waste's mass. More is likelier to be a percentage.
_MOST_YIELD = 4
_MOST_LISTED = 10
_MODE_MEANT = {"truck": ROAD, "lorry": ROAD, "train": RAIL, "railway": RAIL, "railroad": RAIL}
UNRATED = "crash_rate is blank, so no crashes are counted here. Give the rate, or write 0."
_Warning = tuple[str, Iterable[int], str]  # a table, the rows concerned, and the text
_FIX = "Give the figure, or write 0 if there is nobody."


def plausibility_warnings(flows: PossibleFlows) -> Iterator[str]:
    """Yield one sentence for each kind of doubtful input, with the rows concerned."""
    for table, rows, text in (
        *_far_sites(flows),
        *_yields(flows),
        *_plants(flows),
        *_ineffective_cells(flows),
        *_short_lives(flows),
        *_blank_lanes(flows),
        *_modes(flows),
        *_idle_stations(flows),
    ):
        if numbers := sorted(set(rows)):
            yield f"{flows.study.names.rows(table, numbers)}: {text}"
    has_trains = expand.railway(flows.study) or (flows.tables["lanes"]["mode"] == RAIL).any()
    if flows.study.settings.rail and not has_trains:
        yield (
            f"{STUDY_FILE}: [rail] has no effect. In a study with a [region], write siding or "
            f"terminal in the column rail of {flows.study.names.phrase('sites')}. Or list lanes "
            "whose mode is rail."
        )
    for row, probability in rows_of(flows.tables["scenarios"], "row", "probability"):
        if probability == 0:
            yield (
                f"{flows.study.names.label('scenarios')}, row {row}: with probability 0, this "
                "scenario must be feasible but its own flows and totals are not optimised."
            )


def blank_problems(flows: PossibleFlows) -> list[Problem]:
    """List each blank `people` or `neighbours` that competes with a figure.

    Without a `[region]` nothing counts them, so a blank is 0, and would make its site or lane look
    safer than the alternatives. That is harmless where all are blank.
    """
    if flows.study.settings.region:
        return []
    at_sites = (_blank_site_counts(flows, column) for column in ("people", "neighbours"))
    kinds = (*at_sites, _blank_lane_counts(flows))
    return [problem for kind in kinds for problem in first_problems(kind)]


def _far_sites(flows: PossibleFlows) -> Iterator[_Warning]:
    lonlat = np.column_stack([(sites := flows.tables["sites"])["lon"], sites["lat"]])
    is_placed = ~np.isnan(lonlat).any(axis=1)
    sites, outliers = sites[is_placed], find_outliers(lonlat[is_placed])
    if sites["gateway"].any():  # Then a site may well be far away.
        outliers = (outlier for outlier in outliers if outlier.typo)
    for at, km, slip in itertools.islice(outliers, _MOST_LISTED):
        text = f"site '{sites['site'][at]}' is {km:,.0f} km from the other sites"
        if slip:
            text += f", and seems {slip.seems}. {slip.fix[:-1]} to put it among them."
        else:
            text += ". Check its lon and lat."
        yield "sites", [sites["row"][at]], text
    if following := next(outliers, None):
        text = "this site is far from the others too, and no more are listed."
        yield "sites", [sites["row"][following.at]], text


def _yields(flows: PossibleFlows) -> Iterator[_Warning]:
    yields = rows_of(flows.tables["recipes"], "row", "yield")
    given = {row: share for row, share in yields if share > 0}
    if max(given.values(), default=0) <= 1:
        return
    together: dict[tuple[int, ...], tuple[str, str]] = {}
    for plant in flows.plants:
        by_input = defaultdict(list)
        for recipe in plant.recipes:
            if recipe.output and recipe.row in given:
                by_input[recipe.input].append(recipe.row)
        together |= {tuple(rows): (plant.technology, name) for name, rows in by_input.items()}
    for rows, (technology, material) in together.items():
        total = sum(given[row] for row in rows)
        large = sorted(row for row in rows if given[row] >= 1)
        if total > _MOST_YIELD:
            meant = listing(f"{given[row] / 100:.10g}" for row in large)
            text = (
                f"'{technology}' makes {total:,.10g} t of output from each tonne of '{material}'. "
                f"A yield is in tonnes per tonne, not percent. Did you mean {meant}?"
            )
            yield "recipes", large, text


def _plants(flows: PossibleFlows) -> Iterator[_Warning]:
    plants = flows.plants
    converting = (recipe for p in plants if p.role != "disposal" for recipe in p.recipes)
    text = "with no output the input vanishes, though the technology's role is not disposal."
    yield "recipes", [recipe.row for recipe in converting if not recipe.output], text
    used = {recipe.row for plant in plants for recipe in plant.recipes}
    local = {row for row, site in rows_of(flows.tables["recipes"], "row", "site") if site}
    table = flows.study.names.phrase("facilities")
    text = f"{table} does not put this technology at this site, so the row is unused."
    yield "recipes", local - used, text
    for column in ("cost", "co2", "env_cost"):
        rows = []
        for plant in plants:
            charged = [recipe for recipe in plant.recipes if getattr(recipe, column)]
            if len(charged) > 1:
                charges = Counter(recipe.input for recipe in charged)
                rows += [recipe.row for recipe in charged if charges[recipe.input] > 1]
        text = f"several rows give {column} for one input, and all of them are added up."
        yield "recipes", rows, text
    text = "the technology has no recipe at this site, so it accepts nothing."
    yield "facilities", [plant.row for plant in plants if not plant.recipes], text


def _short_lives(flows: PossibleFlows) -> Iterator[_Warning]:
    if all(np.isnan(flows.tables[t]["life_periods"]).all() for t in ("technologies", "facilities")):
        return
    plants = expand.facilities(flows.study)
    is_outlived = plants["first_period"] + plants["life_periods"] <= plants["last_period"]
    text = (
        "a module may stand here for longer than its life_periods. It then earns nothing back, "
        "but keeps working and is not replaced. To close it, give a last_period."
    )
    yield "facilities", plants["row"][is_outlived & (plants["status"] != "closed")], text


def _blank_lanes(flows: PossibleFlows) -> Iterator[_Warning]:
    materials, lanes = flows.tables["materials"], flows.tables["lanes"]
    settings, is_unrated = flows.study.settings, np.isnan(lanes["crash_rate"])
    has_trucks = truck_legs(lanes) > 0
    paid = set(materials["material"][materials["hour_cost"] > 0])
    counts_crashes = settings.region or "crashes" in settings.objectives or not is_unrated.all()
    if not (paid or counts_crashes):
        return
    shipped = defaultdict(set)
    for start, end, material in rows_of(flows.tables["shipments"], "from", "to", "material"):
        shipped[start, end].add(material)
    loads = [hauled | shipped[start, end] for start, end, hauled in flows.listed_lanes()]
    is_paid = np.array([bool(paid & hauled) for hauled in loads], bool)
    text = "hours is blank, so hour_cost is not charged here. Give the driving time."
    yield "lanes", lanes["row"][has_trucks & is_paid & np.isnan(lanes["hours"])], text
    if counts_crashes:
        is_used = np.array(list(map(bool, loads)), bool)
        yield "lanes", lanes["row"][has_trucks & is_used & is_unrated], UNRATED


def _modes(flows: PossibleFlows) -> Iterator[_Warning]:
    for table in ("lanes", "shipments"):
        rows = flows.tables[table]
        for word in sorted({*rows["mode"].tolist()} - {ROAD, RAIL}):
            if meant := _MODE_MEANT.get(word) or closest(word, [ROAD, RAIL]):
                text = f"'{word}' is taken for a mode of its own. Did you mean {meant}?"
                yield table, rows["row"][rows["mode"] == word], text
    lanes = flows.tables["lanes"]
    is_given = (lanes["hours"] > 0) | (lanes["fare"] > 0) | (lanes["crash_rate"] > 0)
    text = "hours, fare and crash_rate are those of trucks. This lane has none, so they are unused."
    yield "lanes", lanes["row"][is_given & (truck_legs(lanes) == 0)], text


def _idle_stations(flows: PossibleFlows) -> Iterator[_Warning]:
    sites, settings = flows.tables["sites"], flows.study.settings
    stations = sites[sites["rail"] != ""]
    if settings.region and not settings.rail:
        yield "sites", stations["row"], "rail has no effect, as study.toml has no [rail]."
    elif settings.region and len(stations) == 1:
        text = "no other site is a siding or a terminal, so no train can run from this one."
        yield "sites", stations["row"], text


def _ineffective_cells(flows: PossibleFlows) -> Iterator[_Warning]:
    recipes, stores, rules = (flows.tables[name] for name in ("recipes", "storage", "rules"))
    least = recipes["min_recovery"]
    text = "min_recovery has no effect without rest, so the whole yield is recovered."
    yield "recipes", recipes["row"][(least > 0) & (least < 1) & (recipes["rest"] == "")], text
    plants = flows.tables["facilities"]
    text = "modules_today has no effect on a candidate. If it stands today, set its status to open."
    unused = plants["row"][(plants["modules_today"] > 1) & (plants["status"] == "candidate")]
    yield "facilities", unused, text
    first = {row for row, _ in flows.first_stores.values()}
    text = "initial has no effect, as this row does not apply in period 1."
    yield "storage", set(stores["row"][stores["initial"] > 0]) - first, text
    text = "cost and shortage_cost sum to a credit, so it pays to hold stock while delivering late."
    yield "storage", stores["row"][stores["cost"] + stores["shortage_cost"] < 0], text
    text = "the rule has neither min nor max, so it has no effect."
    yield "rules", rules["row"][np.isnan(rules["min"]) & (rules["max"] == np.inf)], text
    kinds, examples = flows.lane_kinds
    is_idle = np.array([not flows.hauled(start, end) for start, end, _ in examples], bool)
    idle = rows_of(flows.tables["lanes"][is_idle[kinds]], "row", "from", "to")
    # With vehicles, a lane to a source can be a leg of a tour.
    stops = set(flows.tables["supply"]["site"]) if len(flows.tables["vehicles"]) else set()
    text = "unused, as nothing that arises at the first site is taken at the second."
    shipped = set(rows_of(flows.tables["shipments"], "from", "to"))
    unused = [row for row, start, end in idle if not (end in stops or (start, end) in shipped)]
    yield "lanes", unused, text


def _blank_site_counts(flows: PossibleFlows, column: str) -> Iterator[Problem]:
    """Yield blanks at sites whose technology may also stand at a site that has a figure."""
    sites = flows.tables["sites"]
    cells = list(rows_of(sites[~sites["gateway"]], "site", "row", column))
    blank = {site: row for site, row, figure in cells if math.isnan(figure)}
    given = {site for site, _, _ in cells} - blank.keys()
    alternatives = {p.technology: p.site for p in reversed(_unclosed(flows)) if p.site in given}
    if not (blank and alternatives):
        return
    nuisances = _rows_with(flows, "nuisance")
    troubling = (plant for plant in _unclosed(flows) if plant.row in nuisances)
    for plant in _with_site_risk(flows) if column == "people" else troubling:
        if plant.site in blank and (alternative := alternatives.get(plant.technology)):
            message = (
                f"It is blank, but '{alternative}', another site of '{plant.technology}', has a "
                "figure. As 0, the blank would favour this site."
            )
            yield flows.study.names.problem("sites", blank.pop(plant.site), column, message, _FIX)


def _with_site_risk(flows: PossibleFlows) -> Iterator[Plant]:
    """Yield the facilities that may stand, and whose site's people would count in the risk."""
    tables = flows.tables
    hazardous = set(tables["materials"]["material"][tables["materials"]["site_hazard"] > 0])
    immune = set(tables["sites"]["site"][tables["sites"]["locality"] == 0])
    storing = set(tables["storage"]["site"][tables["storage"]["hazard"] > 0])
    harmful = _rows_with(flows, "probability") & _rows_with(flows, "hazard")
    for plant in _unclosed(flows):
        takes_hazard = any(recipe.input in hazardous for recipe in plant.recipes)
        exposes = (plant.row in harmful and takes_hazard) or plant.site in storing
        if exposes and plant.site not in immune:
            yield plant


def _unclosed(flows: PossibleFlows) -> list[Plant]:
    statuses = zip(flows.plants, flows.tables["facilities"]["status"], strict=True)
    return [plant for plant, status in statuses if status != "closed"]


def _rows_with(flows: PossibleFlows, factor: str) -> set[int]:
    """Return the rows of `facilities` whose factor, or else their technology's, is not 0."""
    usual = dict(rows_of(flows.tables["technologies"], "technology", factor))
    cells = rows_of(flows.tables["facilities"], "row", "technology", factor)
    return {row for row, kind, value in cells if (usual.get(kind) if math.isnan(value) else value)}


def _blank_lane_counts(flows: PossibleFlows) -> Iterator[Problem]:
    """Yield blanks on lanes whose material can also leave by a lane that has a figure."""
    lanes = flows.tables["lanes"]
    is_blank = np.isnan(lanes["people"])
    if is_blank.all() or not is_blank.any() or flows.study.settings.road_probability == 0:
        return
    hazards = dict(rows_of(flows.tables["materials"], "material", "hazard"))
    wanted = {(p.site, recipe.input) for p in _unclosed(flows) for recipe in p.recipes}
    wanted |= {(m.site, m.material) for direction, m in flows.markets if direction == "sell"}
    listed = set(rows_of(lanes, "from", "to", "route", "material"))
    counted: set[tuple[str, str]] = set()
    uncounted = defaultdict(list)
    cells = rows_of(lanes, "row", "route", "material", "people", "locality", "hazard")
    for (start, end, loads), lane in zip(flows.listed_lanes(), cells, strict=True):
        row, route, named, people, locality, hazard = lane
        # A row for one material replaces the general row of its route.
        for material in (m for m in sorted(loads) if named or (start, end, route, m) not in listed):
            factor = locality * (hazards.get(material, 0) if math.isnan(hazard) else hazard)
            if (end, material) not in wanted:
                continue
            if not math.isnan(people):
                counted.add((start, material))
            elif factor > 0:
                uncounted[row].append((start, material))
    for row, hauls in uncounted.items():
        if competing := [material for start, material in hauls if (start, material) in counted]:
            message = (
                f"It is blank, but another lane for '{competing[0]}' from the same site has a "
                "figure. As 0, the blank would favour this lane."
            )
            yield flows.study.names.problem("lanes", row, "people", message, _FIX)
