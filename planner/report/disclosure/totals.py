"""Totals of cost, risk and the like, rounded where so few producers share one that it tells."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from geodata.arrays import Floats
from planner.measures import MEASURES, objective_of
from planner.report.disclosure.tonnes import Tracing, significant
from planner.results import Plan, Run

EXACT = 17  # significant digits, which keep any float as it is

_FEWEST_PRODUCERS = 3
_LEAST_COVER = 0.1  # what the others must add to the largest producer's part, as a share of it
_FIXED_PARTS = ("sites", "facilities")


class Totals:
    """How many significant `digits` of each measure may be shown, in any plan of a run."""

    def __init__(self, run: Run, tracings: Sequence[Tracing]) -> None:
        self._run = run
        self.digits, self._part_digits = (
            dict.fromkeys(MEASURES, EXACT),
            dict.fromkeys(MEASURES, EXACT),
        )
        for plan, tracing in zip(run.plans, tracings, strict=True):
            for name in MEASURES:
                parts = _parts_by_producer(plan, tracing, name)
                self.digits[name] = min(self.digits[name], _digits(np.sum(parts, axis=0)))
                # An exact total less the other parts would give a rounded one back.
                self._part_digits[name] = min(self._part_digits[name], *map(_digits, parts))
        self.fewest_digits = min(self.digits.values())

    def measure(self, name: str, values: Floats) -> Floats:
        """Totals of a measure, of the run's plans or of others."""
        least = min(plan.totals[name] for plan in self._run.plans)
        return near(values, least, self.digits[name], self.digits[name])

    def objective(self, plan: Plan, values: Floats, most_digits: int = EXACT) -> Floats:
        """Values of a plan's objective. `most_digits` limits those of their differences from it."""
        digits = min(self.digits[name] for name in plan.weights)
        base = objective_of(plan.totals, plan.weights)
        return near(values, base, digits, min(digits, most_digits))

    def rounded_run(self, plans: Sequence[Plan]) -> Run:
        """The run with these plans in place of its own, and every total rounded."""
        if worth := self._run.uncertainty:
            values = {
                key: float(self.objective(self._run.plans[0], np.array(value)))
                for key, value in asdict(worth).items()
                if isinstance(value, float) and "gap" not in key
            }
            worth = replace(worth, **values)
        return replace(self._run, plans=tuple(map(self._rounded, plans)), uncertainty=worth)

    def _rounded(self, plan: Plan) -> Plan:
        def rounded(totals: Mapping[str, float]) -> dict[str, float]:
            return {name: float(self.measure(name, np.array(v))) for name, v in totals.items()}

        parts, rules = plan.parts, plan.binding_rules
        is_fixed = parts["part"].isin(_FIXED_PARTS)
        digits = {m: np.where(is_fixed, EXACT, self._part_digits[m]) for m in MEASURES}
        return replace(
            plan,
            totals=rounded(plan.totals),
            limits=rounded(plan.limits),
            parts=parts.assign(**{m: significant(parts[m], digits[m]) for m in MEASURES}),
            binding_rules=rules.assign(saving=significant(rules["saving"], self.fewest_digits)),
        )


def near(values: Floats, base: float, digits: int, difference_digits: int) -> Floats:
    """Rounded values. One that is near `base` is rounded as its difference from it.

    Two plans whose costs differ by a thousandth then still differ by that.
    """
    if difference_digits == EXACT:
        return values
    values = np.asarray(values, float)
    beside = significant(np.array(base), digits) + significant(values - base, difference_digits)
    return np.where(np.abs(values - base) < np.abs(values), beside, significant(values, digits))


def _parts_by_producer(plan: Plan, tracing: Tracing, name: str) -> list[Floats]:
    """Each part of a measure that grows with the tonnes, shared out among the producers."""

    def amounts(rows: pd.DataFrame) -> Floats:
        return np.asarray(rows[name] if name in rows else np.zeros(len(rows)), float)

    is_sale = (plan.trades["direction"] == "sell").to_numpy(bool)
    stock_t, in_store = plan.stock["tonnes"].to_numpy(float), plan.parts.query("part == 'stock'")
    return [
        tracing.by_producer("shipments", amounts(plan.shipments)),
        tracing.by_producer("processing", amounts(plan.processing)),
        tracing.by_producer("trades", amounts(plan.trades) * is_sale),
        tracing.by_producer("trades", amounts(plan.trades) * ~is_sale),
        tracing.by_producer("stock", stock_t * in_store[name].sum() / (stock_t.sum() or 1)),
    ]


def _digits(by_producer: Floats) -> int:
    largest = by_producer.max(initial=0)
    if largest < 1e-12:
        return EXACT
    if by_producer.sum() - largest < _LEAST_COVER * largest:
        return 2
    return 3 if np.count_nonzero(by_producer > 1e-6 * largest) < _FEWEST_PRODUCERS else EXACT
