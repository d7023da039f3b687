"""A plan's facilities, flows and stock, period by period."""

from dataclasses import dataclass
from operator import itemgetter

import numpy as np
import pandas as pd

from geodata.arrays import Floats
from planner.report.dossier import Dossier, records
from planner.report.profiles import Profile
from planner.report.wording import roughly

_MOST_STOCKS = 4


@dataclass(frozen=True, eq=False)
class Series:
    """Tonnes in each period: expected, and the least and most of any scenario."""

    title: str
    is_stock: bool
    expected: Floats
    low: Floats
    high: Floats

    @property
    def top(self) -> float:
        return float(self.high.max())

    @property
    def bars(self) -> str:
        """An SVG path in a box one unit wide for each period, and 100 high."""
        return _bars(self.expected / (self.top or 1))

    @property
    def whiskers(self) -> str:
        """The scenarios' range, likewise."""
        spans = enumerate(zip(100 * self.low / self.top, 100 * self.high / self.top, strict=True))
        return "".join(
            f"M{at}.5 {100 - a:.1f}V{100 - b:.1f}" for at, (a, b) in spans if b > a + 0.1
        )


@dataclass(frozen=True, eq=False)
class Strip:
    """A facility's size in each period and the part of it in use, as paths like `Series.bars`."""

    label: str
    technology: str
    role: str
    measure: str
    size: str
    used: str


def strips(dossier: Dossier, profile: Profile) -> list[Strip]:
    """One for each facility, the earliest first."""
    lives, chance = profile.lives, dossier.probability.to_numpy(float)
    lifetime, capacity = lives.limit_t("lifetime_capacity"), lives.limit_t("capacity")
    found = []
    for at, row in enumerate(records(lives.built)):
        tonnes, modules = lives.tonnes[at] @ chance, lives.modules[at]
        if np.isfinite(most := lifetime[at].max()):
            used, measure = tonnes.cumsum() * (modules > 0), f"{roughly(most)} t of room"
        elif np.isfinite(most := capacity[at].max()):
            used, measure = tonnes, f"{roughly(most)} t a {dossier.units.period}"
        else:
            used, most, measure = tonnes, tonnes.max() or 1, "no limit"
        size, order = _bars(modules / modules.max()), (modules.astype(bool).argmax(), row["is_new"])
        names = row["label"], row["technology"], row["role"]
        found.append((order, Strip(*names, measure, size, _bars(used / most))))
    return [strip for _, strip in sorted(found, key=itemgetter(0))]


def landfill_room(dossier: Dossier, profile: Profile) -> Series | None:
    """What is left at the end of each period, where any landfill has a limit."""
    tonnes = profile.lives.landfill_room_t
    return None if tonnes is None else _spanned(dossier, "Landfill room left", tonnes, True)


def timeline(dossier: Dossier, profile: Profile) -> list[Series]:
    """Each flow and stock that is not nil. A study of one period has none."""
    plan, periods = profile.plan, dossier.study.settings.periods
    if periods == 1:
        return []
    is_sale = plan.trades["direction"] == "sell"
    held = plan.stock[plan.stock["tonnes"] > 0]
    stocks = {f"In store: {name}": rows for name, rows in held.groupby("material", sort=False)}
    if len(stocks) > _MOST_STOCKS:
        stocks = {"In store": held}
    stocks["Deliveries overdue"] = plan.stock.assign(tonnes=plan.stock["shortage_tonnes"])
    flows = {
        "Waste arising": dossier.supply,
        "Hauled": plan.shipments,
        "Processed": plan.processing,
        "Sold or handed on": plan.trades[is_sale],
        "Bought in": plan.trades[~is_sale],
    }
    found = (_series(dossier, t, rows, t in stocks) for t, rows in (flows | stocks).items())
    return [series for series in found if series.top > 1e-6]


def _series(dossier: Dossier, title: str, rows: pd.DataFrame, is_stock: bool) -> Series:
    tonnes = np.zeros((dossier.study.settings.periods, len(dossier.probability)))
    cells = rows["period"].to_numpy(int) - 1, dossier.scenario_numbers(rows)
    np.add.at(tonnes, cells, rows["tonnes"].to_numpy(float))
    return _spanned(dossier, title, tonnes, is_stock)


def _spanned(dossier: Dossier, title: str, tonnes: Floats, is_stock: bool) -> Series:
    expected = tonnes @ dossier.probability.to_numpy(float)
    return Series(title, is_stock, expected, tonnes.min(axis=1), tonnes.max(axis=1))


def _bars(shares: Floats) -> str:
    return "".join(f"M{at}.15 100v-{100 * share:.1f}h.7V100z" for at, share in enumerate(shares))
