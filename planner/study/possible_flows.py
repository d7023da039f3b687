"""The flows that a study allows, in sets and counts that stay as small as its own tables.

Validation uses these. `expand` spells the same out for the model, with a row for every case.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from geodata.arrays import Ints
from planner.modes import is_by_road
from planner.study.frame import rows_of
from planner.study.study import Study

EVERY_PERIOD = 0
_LANE = ["from", "to", "material"]


class Recipe(NamedTuple):
    """A row of `recipes`."""

    row: int
    site: str
    input: str
    output: str
    rest: str
    cost: float
    co2: float
    env_cost: float


class Plant(NamedTuple):
    """A row of `facilities`, with the recipes that apply there."""

    row: int
    site: str
    technology: str
    role: str
    recipes: list[Recipe]


class Activity(NamedTuple):
    """Something that a rule can add up. A name is blank where it does not apply."""

    site: str
    material: str
    technology: str = ""
    period: int = EVERY_PERIOD


class PossibleFlows:
    """What each site can send, take and make. In a faulty study, unknown names lead nowhere."""

    def __init__(self, study: Study) -> None:
        self.study, self.tables = study, study.written

    @cached_property
    def plants(self) -> list[Plant]:
        recipes: defaultdict[tuple[str, str], list[Recipe]] = defaultdict(list)
        for technology, *cells in rows_of(self.tables["recipes"], "technology", *Recipe._fields):
            recipe = Recipe(*cells)
            recipes[technology, recipe.site].append(recipe)
        roles = dict(rows_of(self.tables["technologies"], "technology", "role"))
        plants, columns = [], ("row", "site", "technology", "role")
        for row, site, technology, role in rows_of(self.tables["facilities"], *columns):
            applying = recipes[technology, ""]
            if local := recipes.get((technology, site)):
                applying = list({(r.input, r.output): r for r in (*applying, *local)}.values())
            plants.append(Plant(row, site, technology, role or roles.get(technology, ""), applying))
        return plants

    @cached_property
    def markets(self) -> list[tuple[str, Activity]]:
        """Each row's direction, with its site as written."""
        columns = ("direction", "site", "material", "period")
        return [
            (direction, Activity(site, material, "", _period(period)))
            for direction, site, material, period in rows_of(self.tables["markets"], *columns)
        ]

    @cached_property
    def first_stores(self) -> dict[tuple[str, str], tuple[int, float]]:
        """By site and material, the row of `storage` that applies in period 1, and its stock."""
        stores: dict[tuple[str, str], tuple[int, float]] = {}
        columns = ("row", "site", "material", "period", "initial")
        for row, site, material, period, initial in rows_of(self.tables["storage"], *columns):
            if period == 1 or (_period(period) == EVERY_PERIOD and (site, material) not in stores):
                stores[site, material] = row, initial
        return stores

    @cached_property
    def producers(self) -> dict[str, set[str]]:
        """By material, the sites that supply, make or buy it."""
        sites = defaultdict(set)
        for site, material in rows_of(self.tables["supply"], "site", "material"):
            sites[material].add(site)
        for made in self._made():
            sites[made.material].add(made.site)
        for direction, market in self.markets:
            if direction == "buy":
                sites[market.material].add(market.site)
        return dict(sites)

    @cached_property
    def sends(self) -> defaultdict[str, set[str]]:
        """By site, the materials that can be shipped from it."""
        materials = defaultdict(set)
        for material, sites in self.producers.items():
            for site in sites:
                materials[site].add(material)
        for (site, material), (_, initial) in self.first_stores.items():
            if initial > 0:
                materials[site].add(material)
        return materials

    @cached_property
    def takes(self) -> defaultdict[str, set[str]]:
        """By site, the materials that it processes or has its own `sell` row for."""
        materials: defaultdict[str, set[str]] = defaultdict(set)
        for plant in self.plants:
            materials[plant.site].update(recipe.input for recipe in plant.recipes)
        for direction, market in self.markets:
            if direction == "sell" and market.site:
                materials[market.site].add(market.material)
        return materials

    def hauled(self, start: str, end: str) -> set[str]:
        """Return the materials for which a lane between two sites would be of use."""
        return self.sends[start] & self.takes[end] if start != end else set()

    def served(self, start: str, end: str, material: str) -> set[str]:
        """Return the materials that a row of `lanes` with these cells serves."""
        return self.hauled(start, end) & {material} if material else self.hauled(start, end)

    def listed_lanes(self) -> Iterator[tuple[str, str, set[str]]]:
        """Yield the ends of each row of `lanes`, and the materials that it serves."""
        for start, end, material in rows_of(self.tables["lanes"], *_LANE):
            yield start, end, self.served(start, end, material)

    @cached_property
    def lane_kinds(self) -> tuple[Ints, list[tuple[str, str, str]]]:
        """Each listed lane's kind, and the ends and the material of one lane of each kind.

        Lanes of a kind name the same material, and their ends send and take the same ones.
        """
        lanes = self.tables["lanes"][_LANE]
        for end, materials in (("from", self.sends), ("to", self.takes)):
            sites = lanes[[end]].distinct()
            sets = np.array([frozenset(materials[site]) for site in sites[end]], dtype=object)
            lanes = lanes.assign(**{f"{end}_kind": pd.factorize(sets)[0][lanes.groups([end])]})
        lanes = lanes.assign(is_loop=lanes["from"] == lanes["to"])
        key = ["from_kind", "to_kind", "material", "is_loop"]
        return lanes.groups(key), list(rows_of(lanes.distinct(key), *_LANE))

    def activities(self, what: str) -> Counter[Activity]:
        """Count where a rule's `what` can happen, and in about how many ways."""
        if what in ("shipped", "handled"):
            moves = self._moves(arriving=what == "handled")
            stores = self.activities("stored") if what == "handled" else ()
            return moves + Counter(store._replace(period=EVERY_PERIOD) for store in stores)
        if what == "stored":
            rows = rows_of(self.tables["storage"], "site", "material", "period")
            return Counter(Activity(site, name, "", _period(when)) for site, name, when in rows)
        if what in ("sold", "bought"):
            return Counter(self._trades("sell" if what == "sold" else "buy"))
        if what == "processed":
            return Counter(
                Activity(plant.site, recipe.input, plant.technology)
                for plant in self.plants
                for recipe in plant.recipes
            )
        if what == "produced":
            return Counter(self._made())
        return Counter(Activity(plant.site, "", plant.technology) for plant in self.plants)

    def _made(self) -> Iterator[Activity]:
        for plant in self.plants:
            for recipe in plant.recipes:
                for material in filter(None, (recipe.output, recipe.rest)):
                    yield Activity(plant.site, material, plant.technology)

    def _trades(self, wanted: str) -> Iterator[Activity]:
        for direction, market in self.markets:
            if direction == wanted:
                sites = [market.site] if market.site else self.producers.get(market.material, ())
                yield from (market._replace(site=site) for site in sites)

    def _moves(self, *, arriving: bool) -> Counter[Activity]:
        """Count the lanes that end, or start, at each site for each material."""
        lanes: Counter[tuple[str, str]] = Counter()
        for start, end, materials in self.listed_lanes():
            for material in materials:
                lanes[end if arriving else start, material] += 1
        if self.study.settings.region:
            here, there = (self.takes, self.sends) if arriving else (self.sends, self.takes)
            partners = Counter(material for materials in there.values() for material in materials)
            for site, materials in here.items():
                for material in materials:
                    lanes[site, material] += partners[material] - (material in there[site])
            roads = self.tables["lanes"][is_by_road(self.tables["lanes"])]
            for start, end in set(rows_of(roads, "from", "to")):  # These have no computed road.
                lanes.subtract((end if arriving else start, m) for m in self.hauled(start, end))
        return Counter({Activity(*node): count for node, count in lanes.items() if count > 0})


def _period(cell: float) -> int:
    return EVERY_PERIOD if cell != cell else int(cell)
