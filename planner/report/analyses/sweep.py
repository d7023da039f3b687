"""The section on one input varied."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from planner.report import wording
from planner.report.analyses.questions import Asked
from planner.report.chart_layout import Axis, round_axis

_PLAIN = {
    "supply.tonnes": "amount of waste",
    "rules.min": "rule's minimum",
    "rules.max": "rule's maximum",
    "growth": "growth of the waste",
    "periods": "number of periods",
    "districts.max_risk": "cap on a district's risk",
    "region.band_m": "width of the exposed band",
    "region.site_radius_m": "exposed distance around a site",
    "region.nuisance_radius_m": "reach of nuisance",
    "region.routes": "number of routes",
}
_Point = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Lines:
    """The objective against the input, in percent of the chart. `turns` are (from, to)."""

    x: Axis
    y: Axis
    best: Sequence[_Point]
    kept: Sequence[_Point]
    turns: Sequence[_Point]


class Sweep(Asked):
    """A sweep, with its chart where at least two values have a plan."""

    @property
    def subject(self) -> str:
        """The input in a resident's words."""
        name = self.analysis.options["name"]
        table, _, key = name.rpartition(".")
        plain = f"limit on {key}" if table == "limit" else key.replace("_", " ")
        return str(_PLAIN.get(name, plain))

    @property
    def heading(self) -> str:
        return f"What if the {self.subject} were different?"

    @property
    def chart(self) -> Lines | None:
        options = self.analysis.options
        # The plan of a search that was cut short may lie anywhere above the line of the best.
        steps = self.analysis.tables["steps"].query("status != 'feasible'")
        if steps["objective"].count() < 2:
            return None
        title = f"Factor on the {self.subject}" if options["scale"] else self.subject.capitalize()
        x = round_axis("", title, steps["value"].tolist())
        amounts = pd.concat([steps["objective"], steps["kept_objective"]]).dropna().tolist()
        is_plain = list(self.plan.weights.values()) == [1]
        name, settings = next(iter(self.plan.weights)), self.report.study.settings
        y = (
            round_axis(name, wording.measure_label(name, settings), amounts)
            if is_plain
            else round_axis("", "Weighted score", amounts)
        )

        def points(column: str) -> list[_Point]:
            rows = steps[["value", column]].dropna().itertuples(index=False)
            return [(x.place(value), y.place(amount)) for value, amount in rows]

        turns = self.analysis.tables["turns"].itertuples()
        bands = [(x.place(turn.below), x.place(turn.above)) for turn in turns]
        return Lines(x, y, points("objective"), points("kept_objective"), bands)
