"""A plan's flows and stock, period by period."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geodata.arrays import Floats
from planner.report.dossier import Dossier
from planner.report.profiles import Profile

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
        heights = enumerate(100 * self.expected / self.top)
        return "".join(f"M{at}.15 100v-{height:.1f}h.7V100z" for at, height in heights)

    @property
    def whiskers(self) -> str:
        """The scenarios' range, likewise."""
        spans = enumerate(zip(100 * self.low / self.top, 100 * self.high / self.top, strict=True))
        return "".join(
            f"M{at}.5 {100 - a:.1f}V{100 - b:.1f}" for at, (a, b) in spans if b > a + 0.1
        )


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
    probability = dossier.probability
    tonnes = np.zeros((dossier.study.settings.periods, len(probability)))
    cells = rows["period"].to_numpy(int) - 1, dossier.scenario_numbers(rows)
    np.add.at(tonnes, cells, rows["tonnes"].to_numpy(float))
    expected = tonnes @ probability.to_numpy(float)
    return Series(title, is_stock, expected, tonnes.min(axis=1), tonnes.max(axis=1))
