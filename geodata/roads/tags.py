"""The vocabulary of OpenStreetMap's road tags, in which every kind of road file is expressed."""

import ast
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import cache

Tags = Mapping[str, str]

MAIN_ROADS = ("motorway", "trunk", "primary", "secondary", "tertiary")
MOTOR_ROADS = (
    *MAIN_ROADS,
    *(f"{kind}_link" for kind in MAIN_ROADS),
    *("unclassified", "residential", "living_street", "service", "road"),
)
# Joins the values of stretches that were merged into one road. All of them hold.
ALL_OF = " & "
# Marks the tags that a road takes from a barrier or a sign at one of its ends.
NODE_PREFIX = "node:"

VEHICLE_KEYS = ("access", "vehicle", "motor_vehicle", "motorcar", "goods", "hgv", "hgv_articulated")
WEIGHT_KEYS = ("maxweight", "maxweightrating", "maxgcweight")
_FAMILIES = {*VEHICLE_KEYS, *WEIGHT_KEYS, "maxheight", "hazmat", "oneway"}
_DESCRIPTIVE = {"highway", "service", "junction", "motorroad", "bridge", "tunnel", "barrier"}
_QUALIFIERS = {"forward", "backward", "both_ways", "conditional", "lanes"}
_CONDITIONAL = re.compile(r"(?<![^@;])([^@;]++)@((?:\([^)]{0,255}+\)|[^;])*+)")
_LONGEST_LIST = 100_000


@cache
def matters(key: str) -> bool:
    """Whether a tag bears on where a truck may drive or stop."""
    return key in _DESCRIPTIVE or key.partition(":")[0] in _FAMILIES


@cache
def parse_key(key: str) -> tuple[str, frozenset[str]]:
    """`hgv:forward:conditional` has the subject `hgv` and two qualifiers."""
    words = key.casefold().split(":")
    subject = ":".join(word for word in words if word not in _QUALIFIERS)
    # `access:hgv` is an old spelling of `hgv`.
    return subject.removeprefix("access:"), frozenset(_QUALIFIERS.intersection(words))


def is_motorway(tags: Tags) -> bool:
    """Whether a road is of a kind that no gate opens onto."""
    return "motorway" in tags.get("highway", "") or tags.get("motorroad") == "yes"


def conditionals(text: str) -> list[tuple[str, str]]:
    """The values and conditions in `no @ (22:00-06:00); destination @ wet`."""
    return [(value.strip(), when.strip()) for value, when in _CONDITIONAL.findall(text)]


def merged_values(text: str) -> list[str]:
    """OSMnx writes the values of merged edges as a Python list."""
    if text.startswith("[") and text.endswith("]") and len(text) <= _LONGEST_LIST:
        # The parser gives up on deep brackets with the last two.
        failures = (ValueError, SyntaxError, TypeError, OverflowError, MemoryError, RecursionError)
        with suppress(*failures), warnings.catch_warnings(action="ignore"):
            values = (str(value).encode(errors="replace") for value in ast.literal_eval(text))
            return sorted(value.decode() for value in values) or [""]
    return [text]
