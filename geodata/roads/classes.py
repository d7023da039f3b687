"""How fast a truck drives on each class of road, how much a haulier shuns it, and its crashes."""

import csv
from collections.abc import Mapping
from functools import cache
from importlib import resources
from typing import NamedTuple

from pydantic import BaseModel, Field, model_validator

from geodata.inputs.toml_sections import STRICT
from geodata.roads.speed_limits import speed_limit_kmh
from geodata.roads.tags import ALL_OF, CROSSING_KMH, FERRY, Direction, Tags, classes_of
from geodata.roads.truck import Truck

BACK_STREETS = ("residential", "living_street", "service")
_UNPAVED = {
    "unpaved", "compacted", "fine_gravel", "gravel", "pebblestone", "rock", "ground", "dirt",
    "earth", "grass", "grass_paver", "mud", "sand", "woodchips", "clay", "salt", "snow", "ice",
}  # fmt: skip
# A truck averages this share of a signed limit, and at most this multiple of its class's speed.
_SHARE_OF_LIMIT = 0.9
_MOST_ABOVE_CLASS = 1.15


class RoadClass(BaseModel):
    """A row of the table of classes. A study gives only what it changes."""

    model_config = STRICT

    kmh: float | None = Field(
        None, ge=1, le=200, strict=True, description="A truck's mean speed, junctions included."
    )
    penalty: float | None = Field(
        None, ge=1, le=100, strict=True, description="How many minutes each minute counts as."
    )
    town_crash_rate: float | None = Field(
        None, ge=0, strict=True, description="Fatal crashes per 100 million truck-km in town."
    )
    country_crash_rate: float | None = Field(
        None, ge=0, strict=True, description="The same outside towns."
    )

    @model_validator(mode="before")
    @classmethod
    def _is_a_table(cls, value: object) -> object:
        if not isinstance(value, dict | cls):
            raise ValueError("This is not a table. Write it like { kmh = 60, penalty = 1 }.")
        return value


class Traits(NamedTuple):
    """What holds for a class, or for one road. A slip road or a surface has NaN for its rates."""

    kmh: float
    penalty: float
    town_crash_rate: float
    country_crash_rate: float


@cache
def packaged_classes() -> Mapping[str, Traits]:
    """The table in `classes.csv`."""
    text = (resources.files("geodata.roads") / "classes.csv").read_text("utf-8")
    rows = csv.DictReader(text.splitlines())
    return {r["class"]: Traits(*(float(r[name] or "nan") for name in Traits._fields)) for r in rows}


def class_table(overrides: Mapping[str, RoadClass]) -> dict[str, Traits]:
    """The packaged table with a study's changes."""
    table = dict(packaged_classes())
    for name, changes in overrides.items():
        table[name] = table[name]._replace(**changes.model_dump(exclude_none=True))
    return table


def class_of(tags: Tags) -> str:
    """A road's class. Of those in a merged road, the one that is least fit for a truck."""
    known = packaged_classes()
    names = [name if name in known else "road" for name in classes_of(tags)]
    return max(names, key=lambda name: (known[name].penalty, -known[name].kmh))


def pace_of(
    tags: Tags, table: Mapping[str, Traits], truck: Truck, direction: Direction
) -> tuple[float, float]:
    """The speed and penalty of a road's class, as far as its own tags leave them."""
    name = class_of(tags)
    pace = table[name]
    if name == FERRY:
        return float(tags.get(CROSSING_KMH, pace.kmh)), pace.penalty
    if limit_kmh := speed_limit_kmh(tags, truck, direction):
        fastest = max(other.kmh for other in table.values())
        kmh = min(_SHARE_OF_LIMIT * limit_kmh, _MOST_ABOVE_CLASS * pace.kmh, fastest)
        pace = pace._replace(kmh=kmh)
    if not _UNPAVED.isdisjoint(tags.get("surface", "").split(ALL_OF)):
        unpaved = table["unpaved"]
        pace = pace._replace(
            kmh=min(pace.kmh, unpaved.kmh), penalty=max(pace.penalty, unpaved.penalty)
        )
    return pace.kmh, pace.penalty
