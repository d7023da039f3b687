"""A truck and its load, and the conditions that it may meet."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, date, datetime

from geodata.roads import tag_values
from geodata.roads.tag_values import last_day
from geodata.roads.tags import RATING_KEYS

_HEAVY_ABOVE_T = 3.5
_ABOVE = re.compile(r"\(?\s*+(?:max)?([a-z]++)\s*+>=?+\s*+([^()]++)\)?")


@dataclass(frozen=True)
class Truck:
    """A vehicle and its load. A blank `tunnel_code` or `load` is unknown, so every ban applies."""

    weight_t: float = 40
    height_m: float = 4
    dangerous_goods: bool = True
    tunnel_code: str = ""
    load: str = ""
    width_m: float = 2.55
    length_m: float = 16.5
    axle_load_t: float = 10
    takes_ferries: bool = False
    rating_t: float = 0
    today: date = field(default_factory=lambda: datetime.now(UTC).date())

    @property
    def permitted_t(self) -> float:
        """The most that it may weigh, by which it is classed however little it carries."""
        return max(self.rating_t, self.weight_t)

    @property
    def own_keys(self) -> tuple[str, ...]:
        """The keys that name this kind of vehicle, the usual one first."""
        return ("hgv", "hgv_articulated") if self.permitted_t > _HEAVY_ABOVE_T else ("goods",)

    def size(self, key: str) -> tuple[float, Callable[[str], float | None]] | None:
        """What a limit such as `maxwidth` is held against, and how to read it."""
        return {
            **dict.fromkeys(RATING_KEYS, (self.permitted_t, tag_values.parse_tonnes)),
            "maxweight": (self.weight_t, tag_values.parse_tonnes),
            "maxaxleload": (self.axle_load_t, tag_values.parse_tonnes),
            "maxheight": (self.height_m, tag_values.parse_metres),
            "maxwidth": (self.width_m, tag_values.parse_metres),
            "maxlength": (self.length_m, tag_values.parse_metres),
        }.get(key)

    def may_meet(self, condition: str) -> bool:
        """False only for dates that have passed, or a weight or a size that it stays below."""
        is_small = False in self._reaches(condition)
        return not is_small and self.today.isoformat() <= last_day(condition)

    def always_meets(self, condition: str) -> bool:
        """Whether a condition asks for nothing but a weight or a size that it has."""
        return all(self._reaches(condition))

    def _reaches(self, condition: str) -> Iterator[bool | None]:
        """Whether it has the weight or size in each clause, or None for any other clause."""
        for clause in re.split(r"\band\b", condition.casefold()):
            match = _ABOVE.fullmatch(clause.strip())
            if match and (size := self.size(f"max{match[1]}")):
                own, read = size
                yield None if (limit := read(match[2])) is None else own >= limit
            else:
                yield None
