"""Totals of cost, risk and the like, rounded where so few producers share one that it tells."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from geodata.arrays import Floats
from planner.measures import MEASURES, objective_of
from planner.report.disclosure.producers import Producers
from planner.report.disclosure.tonnes import COARSE, Tracing, significant
from planner.results import Plan, Run

EXACT = 17  # significant digits, which keep any float as it is

_FEWEST_PRODUCERS = 3
_LEAST_COVER = 0.1  # what the others must add to the largest producer's part, as a share of it
_FIXED_PARTS = ("sites", "facilities")
_LANE = ["from", "to", "route", "material", "period", "scenario"]


class Anchor(NamedTuple):
    """A total as it is and as it is `shown`. Other totals are rounded as differences from it."""

    true: float
    shown: float

    def beside(self, values: Floats | float, digits: int) -> Floats:
        """Values that show only so many digits of their difference from this total.

        Two plans whose costs differ by a thousandth then still differ by that.
        """
        exact = np.asarray(values, float)
        if digits == EXACT and self.shown == self.true:
            return exact
        apart = np.abs(exact - self.true)
        unit = 10 ** (np.floor(np.log10(np.where(apart > 0, apart, 1))) - digits + 1)
        near = np.round((exact - self.true + self.shown) / unit) * unit
        far = np.where(apart < np.abs(exact), near, significant(exact, digits))
        return np.where(apart <= 1e-9 * abs(self.true), self.shown, far)


class Totals:
    """How many significant `digits` of each measure may be shown, in any plan of a run."""

    def __init__(self, producers: Producers, tracings: Sequence[Tracing]) -> None:
        self._producers, self._run = producers, producers.dossier.run
        self.digits = dict.fromkeys(MEASURES, EXACT)
        self._part_digits = dict(self.digits)
        for plan, tracing in zip(self._run.plans, tracings, strict=True):
            for name in MEASURES:
                parts = _parts_by_producer(plan, tracing, name)
                self.digits[name] = min(self.digits[name], _digits(np.sum(parts, axis=0)))
                # An exact total less the other parts would give a rounded one back.
                self._part_digits[name] = min(self._part_digits[name], *map(_digits, parts))
        self.fewest_digits = min(self.digits.values())

    def rounded_run(self, moved: Sequence[Plan]) -> Run:
        """The run with the `moved` plans in place of its own, and every total rounded."""
        run = self._run
        pairs = pairwise(run.plans)
        steps = [COARSE if self._differ_by_one_producer(*pair) else EXACT for pair in pairs]
        anchors = {name: self._anchors(name, steps) for name in MEASURES}
        plans = tuple(
            self._rounded(plan, {name: own[at] for name, own in anchors.items()}, steps)
            for at, plan in enumerate(moved)
        )
        if worth := run.uncertainty:
            first = objective_anchor(run.plans[0], plans[0], plans[0].weights)
            values = {
                key: float(first.beside(value, self.fewest_digits))
                for key, value in asdict(worth).items()
                if isinstance(value, float) and "gap" not in key
            }
            worth = replace(worth, **values)
        return replace(run, plans=plans, uncertainty=worth)

    def _anchors(self, name: str, steps: Sequence[int]) -> list[Anchor]:
        """Each plan's total. The first is rounded, and then each step to the next plan."""
        totals, digits = [plan.totals[name] for plan in self._run.plans], self.digits[name]
        # From the smaller end, since what rounding adds to a large total would swamp a small one.
        order = 1 if abs(totals[0]) <= abs(totals[-1]) else -1
        first, *others = totals[::order]
        anchors = [Anchor(first, float(significant(np.array(first), digits)))]
        for total, step in zip(others, steps[::order], strict=True):
            shown = anchors[-1].beside(total, min(digits, step))
            is_exact = min(digits, step) == EXACT
            anchors.append(Anchor(total, total if is_exact else float(shown)))
        return anchors[::order]

    def _differ_by_one_producer(self, one: Plan, other: Plan) -> bool:
        """Whether just one producer's waste goes another way, and all of it."""
        first, second = (plan.shipments.groupby(_LANE)["tonnes"].sum() for plan in (one, other))
        change_t = first.sub(second, fill_value=0).abs().round(4)
        senders = change_t.index.get_level_values("from")
        change_t = change_t[(change_t > 0) & senders.isin(self._producers.ids)]
        is_whole = change_t.isin(self._producers.amounts_t.round(4)).any()
        return bool(is_whole) and change_t.index.get_level_values("from").nunique() == 1

    def _rounded(self, plan: Plan, anchors: Mapping[str, Anchor], steps: Sequence[int]) -> Plan:
        parts, rules = plan.parts, plan.binding_rules
        is_fixed = parts["part"].isin(_FIXED_PARTS)
        digits = {
            m: np.where(is_fixed, EXACT, min([self._part_digits[m], *steps])) for m in MEASURES
        }
        limits = {m: float(anchors[m].beside(v, self.digits[m])) for m, v in plan.limits.items()}
        return replace(
            plan,
            totals={name: anchor.shown for name, anchor in anchors.items()},
            limits=limits,
            parts=parts.assign(**{m: significant(parts[m], digits[m]) for m in MEASURES}),
            binding_rules=rules.assign(saving=significant(rules["saving"], self.fewest_digits)),
        )


def objective_anchor(true: Plan, shown: Plan, weights: Mapping[str, float]) -> Anchor:
    """A weighted sum of a plan's totals, as it is and as it is shown."""
    return Anchor(objective_of(true.totals, weights), objective_of(shown.totals, weights))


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
        return COARSE
    is_shared = np.count_nonzero(by_producer > 1e-6 * largest) >= _FEWEST_PRODUCERS
    return EXACT if is_shared else COARSE + 1
