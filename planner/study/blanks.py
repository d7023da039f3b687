"""Blank counts of people that would make a site or a lane look safer than its rivals.

Without a `[region]` nothing counts them, so a blank is 0. That is harmless where all are blank.
"""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from geodata.errors import Problem, first_problems
from planner.study.frame import rows_of
from planner.study.reach import Plant, Reach

_FIX = "Give the figure, or write 0 if there is nobody."


def blank_problems(reach: Reach) -> list[Problem]:
    """Each blank `people` or `neighbours` that would count, where a rival has a figure."""
    if reach.study.settings.region:
        return []
    kinds = _sites(reach, "people"), _sites(reach, "neighbours"), _lanes(reach)
    return [problem for kind in kinds for problem in first_problems(kind)]


def _sites(reach: Reach, column: str) -> Iterator[Problem]:
    """A site's rivals are the other sites where the same technology may stand."""
    cells = list(rows_of(reach.tables["sites"], "site", "row", column))
    blank = {site: row for site, row, figure in cells if math.isnan(figure)}
    given = {site for site, _, _ in cells} - blank.keys()
    rivals = {p.technology: p.site for p in reversed(_unclosed(reach)) if p.site in given}
    if not (blank and rivals):
        return
    for plant in (_exposing if column == "people" else _troubling)(reach):
        if plant.site in blank and (rival := rivals.get(plant.technology)):
            message = (
                f"It is blank, but '{rival}', another site of '{plant.technology}', has a figure. "
                "As 0, the blank would favour this site."
            )
            yield reach.study.names.problem("sites", blank.pop(plant.site), column, message, _FIX)


def _exposing(reach: Reach) -> Iterator[Plant]:
    """The facilities that may stand, and whose site's people would then count in the risk."""
    tables = reach.tables
    hazardous = set(tables["materials"]["material"][tables["materials"]["site_hazard"] > 0])
    immune = set(tables["sites"]["site"][tables["sites"]["locality"] == 0])
    storing = set(tables["storage"]["site"][tables["storage"]["hazard"] > 0])
    harmful = _rows_with(reach, "probability") & _rows_with(reach, "hazard")
    for plant in _unclosed(reach):
        takes_hazard = any(recipe.input in hazardous for recipe in plant.recipes)
        exposes = (plant.row in harmful and takes_hazard) or plant.site in storing
        if exposes and plant.site not in immune:
            yield plant


def _troubling(reach: Reach) -> Iterator[Plant]:
    """The facilities that may stand, and have a nuisance."""
    rows = _rows_with(reach, "nuisance")
    return (plant for plant in _unclosed(reach) if plant.row in rows)


def _unclosed(reach: Reach) -> list[Plant]:
    statuses = zip(reach.plants, reach.tables["facilities"]["status"], strict=True)
    return [plant for plant, status in statuses if status != "closed"]


def _rows_with(reach: Reach, factor: str) -> set[int]:
    """The rows of `facilities` whose factor, their own or their technology's, is not 0."""
    usual = dict(rows_of(reach.tables["technologies"], "technology", factor))
    cells = rows_of(reach.tables["facilities"], "row", "technology", factor)
    return {row for row, kind, own in cells if (usual.get(kind) if math.isnan(own) else own)}


def _lanes(reach: Reach) -> Iterator[Problem]:
    """A lane's rivals are the other lanes that one of its materials can take from its start."""
    lanes = reach.tables["lanes"]
    is_blank = np.isnan(lanes["people"])
    if is_blank.all() or not is_blank.any() or reach.study.settings.road_probability == 0:
        return
    hazards = dict(rows_of(reach.tables["materials"], "material", "hazard"))
    wanted = {(p.site, recipe.input) for p in _unclosed(reach) for recipe in p.recipes}
    wanted |= {(own.site, own.material) for direction, own in reach.markets if direction == "sell"}
    listed = set(rows_of(lanes, "from", "to", "route", "material"))
    counted: set[tuple[str, str]] = set()
    uncounted = defaultdict(list)
    cells = rows_of(lanes, "row", "route", "material", "people", "locality", "hazard")
    for (start, end, loads), own in zip(reach.listed_lanes(), cells, strict=True):
        row, route, named, people, locality, hazard = own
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
        if rivalled := [material for start, material in hauls if (start, material) in counted]:
            message = (
                f"It is blank, but another lane for '{rivalled[0]}' from the same site has a "
                "figure. As 0, the blank would favour this lane."
            )
            yield reach.study.names.problem("lanes", row, "people", message, _FIX)
