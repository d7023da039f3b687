"""The size and load of a truck, as access rules and conditional tags test them."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, date, datetime

from geodata.roads.osm_tags import RATING_KEYS
from geodata.roads.tag_values import last_day, parse_metres, parse_tonnes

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
        """The truck's gross weight rating, by which it is classed however little it carries."""
        return max(self.rating_t, self.weight_t)

    @property
    def access_keys(self) -> tuple[str, ...]:
        """The keys that name this kind of vehicle, the usual one first."""
        return ("hgv", "hgv_articulated") if self.permitted_t > _HEAVY_ABOVE_T else ("goods",)

    def size(self, key: str) -> tuple[float, Callable[[str], float | None]] | None:
        """Return the truck's figure for a limit such as `maxwidth`, and that limit's parser."""
        return {
            **dict.fromkeys(RATING_KEYS, (self.permitted_t, parse_tonnes)),
            "maxweight": (self.weight_t, parse_tonnes),
            "maxaxleload": (self.axle_load_t, parse_tonnes),
            "maxheight": (self.height_m, parse_metres),
            "maxwidth": (self.width_m, parse_metres),
            "maxlength": (self.length_m, parse_metres),
        }.get(key)

    def may_meet(self, condition: str) -> bool:
        """Return whether a condition can apply: its dates are not past, nor the truck too small."""
        is_small = False in self._reaches(condition)
        return not is_small and self.today.isoformat() <= last_day(condition)

    def always_meets(self, condition: str) -> bool:
        """Return whether a condition asks only for a weight or a size that the truck has."""
        return all(self._reaches(condition))

    def _reaches(self, condition: str) -> Iterator[bool | None]:
        """Yield whether the truck has each clause's weight or size, or None for other clauses."""
        for clause in re.split(r"\band\b", condition.casefold()):
            match = _ABOVE.fullmatch(clause.strip())
            if match and (size := self.size(f"max{match[1]}")):
                figure, read = size
                yield None if (limit := read(match[2])) is None else figure >= limit
            else:
                yield None
