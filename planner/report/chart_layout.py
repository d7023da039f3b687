"""The layout of the report's charts: the Pareto front, the F-N curve and the bars by period.

Positions are in percent of a chart, so that its shapes stretch with the page and its text does not.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import pandas as pd

from geodata.arrays import Bools, Floats
from planner.formatting import exact, in_units, nearly_equal, quantity, roughly
from planner.language import N_, _
from planner.report.plan_summary import PlanSummary, figure_labels
from planner.report.report_data import Records, ReportData, records
from planner.report.wording import UNITS, YEAR_DAYS, StudyUnits

_MARGIN = 0.07
_MOST_TICKS = 5
_MOST_NUMBERED = 24
_MOST_DECADES = 4
_MOST_STOCKS = 4
# The front's size on a phone, alone and beside other charts, as in charts.css.
_LEAST_WIDTH_PX, _HEIGHT_ALONE_PX, _HEIGHT_BESIDE_PX = 260, 352, 240
_DOT_PX = 24
_SCALES = (
    (1e12, N_("{label}, in trillions")),
    (1e9, N_("{label}, in billions")),
    (1e6, N_("{label}, in millions")),
    (1e3, N_("{label}, in thousands")),
)

Ticks = Sequence[tuple[float, str]]  # each tick's position in percent, and its text


def place_labels(
    candidates: Iterable[Floats], score: Callable[[Floats, Floats], Floats | Bools]
) -> Floats:
    """Place labels one by one, each at the first of its candidate positions that scores best.

    Args:
        candidates: For each label, a row for each position: x, y and whatever `score` needs.
        score: Rates one label's candidates, given the rows that were chosen for earlier labels.
    """
    chosen: list[Floats] = []
    for rows in candidates:
        chosen.append(rows[score(rows, np.reshape(chosen, (-1, rows.shape[1]))).argmax()])
    return np.array(chosen)


def ring_offsets(radii: Iterable[float], turns: Floats) -> Floats:
    """Return x and y of points on circles about the origin, at the given shares of a full turn."""
    points = np.outer(list(radii), np.exp(2j * np.pi * turns)).ravel()
    return np.column_stack([points.real, points.imag])


def nearest_distance(points: Floats, others: Floats) -> Floats:
    """Return each point's distance from the nearest of the others, or infinity if there is none."""
    apart = np.linalg.norm(points[:, None] - others[None], axis=2)
    return np.asarray(apart.min(axis=1, initial=np.inf))


@dataclass(frozen=True)
class Axis:
    """A linear axis for one measure, which runs from `low` to `high` in metric units."""

    measure: str
    title: str
    low: float
    high: float
    ticks: Ticks

    def place(self, value: float) -> float:
        return round(100 * (value - self.low) / (self.high - self.low), 2)


def round_axis(measure: str, label: str, values: Sequence[float], factor: float = 1) -> Axis:
    """Return an axis that holds the values with a margin, with ticks that are round for the reader.

    The measure's unit is converted. A `factor` converts that of anything else.
    """
    factor = in_units(factor, UNITS.get(measure, ""))
    low, high = factor * min(values), factor * max(values)
    span = max(abs(high), 1.0) if nearly_equal(low, high) else high - low
    low, high = low - _MARGIN * span, high + _MARGIN * span
    decade = 10.0 ** math.floor(math.log10((high - low) / _MOST_TICKS))
    step = next(decade * m for m in (1, 2, 5, 10) if (high - low) / (decade * m) <= _MOST_TICKS)
    size = max(-low, high)
    unit, word = next(((u, w) for u, w in _SCALES if size >= max(u, 1e4)), (1, ""))
    ticks = [
        (round(100 * (n * step - low) / (high - low), 2), exact(n * step / unit))
        for n in range(math.ceil(low / step), math.floor(high / step) + 1)
    ]
    return Axis(
        measure, _(word, label=label) if word else label, low / factor, high / factor, ticks
    )


class PlanDot(NamedTuple):
    """A plan's position on a chart, and that of its number, which steps aside if it is hidden."""

    summary: PlanSummary
    x: float
    y: float
    label_x: float
    label_y: float
    is_small: bool

    @property
    def is_moved(self) -> bool:
        return (self.x, self.y) != (self.label_x, self.label_y)


class FrontChart(NamedTuple):
    """A scatter plot of a run's plans by two objectives."""

    x: Axis
    y: Axis
    dots: Sequence[PlanDot]


def front_charts(report: ReportData, summaries: Sequence[PlanSummary]) -> list[FrontChart]:
    """Chart every pair of up to three objectives, or of more the first against each other one."""
    if len(summaries) < 2:
        return []
    labels = figure_labels(report)
    if summaries[0].relative_risk is not None:
        of_today, of_cheapest = _("Risk, in % of today’s"), _("Risk, in % of the cheapest plan’s")
        labels["risk"] = of_today if report.baseline_risk else of_cheapest
    axes = [
        round_axis(name, labels[name], [_plotted(summary, name) for summary in summaries])
        for name in report.objectives
    ]
    pairs = list(itertools.combinations(axes, 2))
    pairs = pairs if len(axes) <= 3 else pairs[: len(axes) - 1]
    height_px = _HEIGHT_BESIDE_PX if len(pairs) > 1 else _HEIGHT_ALONE_PX
    return [FrontChart(x, y, _dots(x, y, summaries, height_px)) for x, y in pairs]


def _dots(x: Axis, y: Axis, summaries: Sequence[PlanSummary], height_px: float) -> list[PlanDot]:
    px = np.array([_LEAST_WIDTH_PX, height_px]) / 100
    rings = ring_offsets([0, 1.1, 1.6, 2.2, 3], np.arange(1, 9) / 8) * _DOT_PX / px

    def is_free(places: Floats, taken: Floats) -> Bools:
        is_inside = (np.abs(places - 50) <= 49).all(axis=1)
        return (nearest_distance(places * px, taken.round(2) * px) >= _DOT_PX) & is_inside

    true = {s: [axis.place(_plotted(s, axis.measure)) for axis in (x, y)] for s in summaries}
    numbered = [s for s in summaries if s.tag or len(summaries) <= _MOST_NUMBERED]
    numbered.sort(key=lambda summary: not summary.tag)
    places = place_labels((true[summary] + rings for summary in numbered), is_free)
    label = true | dict(zip(numbered, places.round(2).tolist(), strict=True))
    return [PlanDot._make([s, *true[s], *label[s], s not in numbered]) for s in summaries]


def _plotted(summary: PlanSummary, measure: str) -> float:
    if measure == "risk" and summary.relative_risk is not None:
        return 100 * summary.relative_risk
    return summary.figures[measure]


class ReleaseChart(NamedTuple):
    """An F-N curve on two logarithmic axes, whose `points` are those of an SVG polyline."""

    x_ticks: Ticks
    y_ticks: Ticks
    points: str


def release_chart(
    curve: pd.DataFrame, all_curves: Sequence[pd.DataFrame], units: StudyUnits
) -> ReleaseChart:
    """Chart one plan's `Releases.curve` on axes that hold the curves of all plans."""
    rows = pd.concat(all_curves)
    # The ticks are round numbers of years, and not of releases over the whole study.
    per_tick = units.settings.periods * (units.period_days or YEAR_DAYS) / YEAR_DAYS
    widest = int(np.log10(rows["people"].max())) + 1
    decades = np.log10(rows["releases"].astype(float) / per_tick)
    top = int(np.floor(decades.max())) + 1
    bottom = max(int(np.floor(decades.min())), top - _MOST_DECADES)
    x = 100 * np.log10(curve["people"].astype(float)) / widest
    y = 100 * (np.log10(curve["releases"].astype(float) / per_tick) - bottom) / (top - bottom)
    x_ticks = [(100 * n / widest, roughly(10**n)) for n in range(widest + 1)]
    y_ticks = [
        (100 * (n - bottom) / (top - bottom), units.how_often(per_tick * 10.0**n))
        for n in range(bottom, top + 1)
    ]
    points = " ".join(f"{a:.1f},{-b:.1f}" for a, b in zip(x, y.clip(lower=0), strict=True))
    return ReleaseChart(x_ticks, y_ticks, points)


class PeriodSeries:
    """A bar chart of the expected tonnes in each period, with whiskers that span the scenarios."""

    def __init__(self, report: ReportData, title: str, tonnes: Floats, *, is_stock: bool) -> None:
        """Take `tonnes` by period and scenario."""
        self.title, self.is_stock = title, is_stock
        self.expected = tonnes @ report.probability.to_numpy(float)
        self.low, self.high = tonnes.min(axis=1), tonnes.max(axis=1)
        self.top = float(tonnes.max())
        self.bars = _bars(self.expected / (self.top or 1))

    @property
    def whiskers(self) -> str:
        """Return the scenarios' range as an SVG path, in the same box as the bars."""
        spans = enumerate(zip(100 * self.low / self.top, 100 * self.high / self.top, strict=True))
        return "".join(
            f"M{at}.5 {100 - a:.1f}V{100 - b:.1f}" for at, (a, b) in spans if b > a + 0.1
        )


def period_series(summary: PlanSummary) -> list[PeriodSeries]:
    """Chart each flow and stock of a plan that is not zero, unless the study has one period."""
    report, plan, periods = summary.report, summary.plan, summary.report.study.settings.periods
    if periods == 1:
        return []
    is_sale = plan.trades["direction"] == "sell"
    held = plan.stock[plan.stock["tonnes"] > 0]
    stocks = {
        _("In store: {material}", material=name): rows
        for name, rows in held.groupby("material", sort=False)
    }
    if len(stocks) > _MOST_STOCKS:
        stocks = {_("In store"): held}
    stocks[_("Deliveries overdue")] = plan.stock.assign(tonnes=plan.stock["shortage_tonnes"])
    flows = {
        _("Waste arising"): report.supply,
        _("Hauled"): plan.shipments,
        _("Processed"): plan.processing,
        _("Sold or handed on"): plan.trades[is_sale],
        _("Bought in"): plan.trades[~is_sale],
    }
    charts = []
    for title, rows in (flows | stocks).items():
        tonnes = np.zeros((periods, len(report.probability)))
        cells = rows["period"].to_numpy(int) - 1, report.scenario_numbers(rows)
        np.add.at(tonnes, cells, rows["tonnes"].to_numpy(float))
        charts.append(PeriodSeries(report, title, tonnes, is_stock=title in stocks))
    return [chart for chart in charts if chart.top > 1e-6]


def utilisation_strips(summary: PlanSummary) -> Records:
    """Chart each facility of a plan over the periods, in the order in which they open.

    Its row gains `limit_text`, and as SVG paths its `size` and the part of that which is `used`.
    """
    report, usage = summary.report, summary.utilisation
    probability = report.probability.to_numpy(float)
    lifetime, capacity = usage.limit_t("lifetime_capacity"), usage.limit_t("capacity")
    strips = records(usage.built)
    for at, strip in enumerate(strips):
        tonnes, modules = usage.tonnes[at] @ probability, usage.modules[at]
        if np.isfinite(most := lifetime[at].max()):
            used = tonnes.cumsum() * (modules > 0)
            limit = _("{amount} of room", amount=quantity(most, "t", roughly))
        elif np.isfinite(most := capacity[at].max()):
            used, limit = tonnes, report.units.per_period(quantity(most, "t", roughly))
        else:
            used, most, limit = tonnes, tonnes.max() or 1, _("no limit")
        strip["limit_text"], strip["opens"] = limit, modules.astype(bool).argmax()
        strip["size"], strip["used"] = _bars(modules / modules.max()), _bars(used / most)
    return sorted(strips, key=itemgetter("opens", "is_new"))


def _bars(shares: Floats) -> str:
    """Return bars as an SVG path, in a box that is 100 high and one unit wide for each period."""
    return "".join(f"M{at}.15 100v-{100 * share:.1f}h.7V100z" for at, share in enumerate(shares))
