"""Adds noise to producers' tonnes, and rounds the totals that few producers share.

Rounding each figure would not do: a road's total in one plan less its total in another is often
one producer's amount. So each producer's waste gets one factor, which goes with it wherever it
goes, and no sum or difference gives more than the perturbed amount.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from geodata.arrays import Floats, Ints
from planner.measures import MEASURES, objective_of
from planner.report.disclosure.producer_names import ProducerSites
from planner.report.utilisation import Utilisation
from planner.results import Plan, Run
from planner.study.frame import rows_of

COARSE = 2  # the significant digits of a figure that may be one producer's alone
# The leading digits that an amount may have. Neighbours are 4% to 10% apart.
_ROUND_AMOUNTS = np.concatenate([np.arange(10, 20), np.arange(20, 50, 2), np.arange(50, 100, 5)])
_LEAST_MOVE = 0.02
_MOST_STEPS = 8  # of hauling and processing, through which waste is traced
_TRACE = 1e-9
_FULL, _NEARLY_FULL = 1 - 1e-6, 0.995
_NODE = ["site", "material"]
EXACT = 17  # significant digits, which keep any float as it is
_FEWEST_PRODUCERS = 3
_LEAST_COVER = 0.1  # what the others must add to the largest producer's part, as a share of it
_FIXED_PARTS = ("sites", "facilities", "residual_value")
_LANE = ["from", "to", "route", "material", "period", "scenario"]


def significant(values: Floats, digits: int | Ints) -> Floats:
    """Round numbers to so many significant digits."""
    pairs = np.broadcast(np.asarray(values, float), digits)
    return np.reshape([float(f"{value:.{count}g}") for value, count in pairs], pairs.shape)


def _neighbours(amount: float) -> list[float]:
    """Return the nearest round amounts below and above that are not too near, the nearer first."""
    power = int(np.floor(np.log10(amount))) - 1
    steps = np.concatenate([_ROUND_AMOUNTS * 10.0 ** (power + shift) for shift in (-1, 0, 1)])
    below = steps[steps <= amount * (1 - _LEAST_MOVE)].max()
    above = steps[steps >= amount * (1 + _LEAST_MOVE)].min()
    return sorted([below, above], key=lambda step: abs(step - amount))


class NoiseFactors:
    """The multiplicative noise on each producer's tonnes of each material.

    Each amount moves up or down, whichever keeps the material's total nearer to the truth.
    """

    def __init__(self, producers: ProducerSites) -> None:
        self.producers, report = producers, producers.report
        purchases = (plan.trades.query("direction == 'buy'") for plan in report.run.plans)
        bought = (rows[rows["site"].isin(producers.ids)] for rows in purchases)
        tables = report.study.supply, report.opening_stock, *bought
        rows = pd.concat([table[[*_NODE, "tonnes"]] for table in tables]).astype({"tonnes": float})
        written = rows[rows["tonnes"] > 0].groupby(_NODE)["tonnes"].max()
        weights = report.expected(report.supply).groupby([report.supply[k] for k in _NODE]).sum()
        weights = weights.reindex(written.index).fillna(written)
        self.by_node: dict[tuple[str, str], float] = {}
        self._by_amount: dict[float, float] = {}
        excess_t = dict.fromkeys(report.study.materials["material"], 0.0)
        amounts = written.to_dict()
        for node, weight in weights.sort_values(ascending=False, kind="stable").items():
            amount, material = amounts[node], node[1]
            choices = np.array(_neighbours(amount)) / amount
            factor = choices[np.abs(excess_t[material] + weight * (choices - 1)).argmin()]
            excess_t[material] += weight * (factor - 1)
            self.by_node[node] = factor
            self._by_amount.setdefault(amount, factor)

    def of_amount(self, amount: float) -> float:
        """Return the factor for a figure, which is a producer's factor if it is that amount."""
        if not 0 < amount < np.inf:
            return 1.0
        return self._by_amount.get(amount) or _neighbours(amount)[0] / amount

    def perturbed(self, rows: pd.DataFrame, *columns: str) -> pd.DataFrame:
        """Return a table by `site` and `material` with noise on the producers' `columns`."""
        factors = np.array([self.by_node.get(node, 1.0) for node in rows_of(rows, *_NODE)])
        digits = np.where(rows["site"].isin(self.producers.ids), COARSE, 15)
        return rows.assign(**{c: significant(rows[c] * factors, digits) for c in columns})


class OriginTracing:
    """Traces each row of a plan's tables back to the producers whose waste it is.

    A node is a material at a site. What a site sends is what arose there, since no site relays.
    What it processes, stores or sells is mixed with what arrived.
    """

    def __init__(self, factors: NoiseFactors, plan: Plan) -> None:
        self._report, self._plan = factors.producers.report, plan
        study = self._report.study
        self._sites, self._materials = pd.Index(study.sites["site"]), study.materials["material"]
        self._size = len(self._sites) * len(self._materials)
        nodes = pd.DataFrame(list(factors.by_node), columns=_NODE)
        self._factors = np.ones(self._size)
        self._factors[self._nodes(nodes)] = list(factors.by_node.values())
        self._is_producer = self._sites.isin(factors.producers.ids)

    def by_producer(self, table: str, amounts: Floats) -> Floats:
        """Share out among the producers an amount for each row of one of the plan's tables."""
        by_node = np.abs(amounts) @ self._shares[table]
        return np.asarray(by_node.reshape(len(self._sites), -1).sum(axis=1)[self._is_producer])

    def perturbed_plan(self) -> Plan:
        """Return the plan with noise on every row's tonnes, and its cost and risk in proportion."""
        tables = {}
        for name, shares in self._shares.items():
            rows = getattr(self._plan, name)
            # More digits would show the factor on a figure that is known, such as a capacity.
            digits = np.where(shares.max(axis=1).toarray().ravel() > 0.5, COARSE, COARSE + 1)
            factors = 1 + shares @ (self._factors - 1)
            amounts = (column for column in rows if column.endswith("tonnes"))
            moved = rows.assign(**{c: significant(rows[c] * factors, digits) for c in amounts})
            if name == "shipments":  # A producer sends as much in all, however a plan splits it.
                sender = [rows[key] for key in ("from", "material", "period", "scenario")]
                sent_t = (rows["tonnes"] * factors).groupby(sender).transform("sum")
                in_all_t = significant(sent_t, digits)
                moved["tonnes"] *= in_all_t / moved["tonnes"].groupby(sender).transform("sum")
            if name == "processing":
                moved = self._within_limits(moved)
            ratio = (moved["tonnes"] / rows["tonnes"]).astype(float).fillna(1)
            tables[name] = moved.assign(**{m: rows[m] * ratio for m in MEASURES if m in rows})
        return replace(self._plan, **tables)

    def _within_limits(self, processing: pd.DataFrame) -> pd.DataFrame:
        """Make a facility look full just when it is, since the timeline tells when it fills up."""
        true = Utilisation(self._report, self._plan)
        moved_t = Utilisation(self._report, replace(self._plan, processing=processing)).tonnes

        def within(shown_t: Floats, true_t: Floats, column: str) -> Floats:
            most_t = true.limit_t(column)[:, :, None]
            below_t = np.fmin(shown_t, _NEARLY_FULL * most_t)
            return np.where(true_t >= _FULL * most_t, true_t, below_t)

        shown_t = within(moved_t, true.tonnes, "capacity")
        filled_t = within(shown_t.cumsum(axis=1), true.tonnes.cumsum(axis=1), "lifetime_capacity")
        shown_t = np.diff(np.maximum.accumulate(filled_t, axis=1), axis=1, prepend=0)
        ratio = np.divide(shown_t, moved_t, out=np.ones_like(moved_t), where=moved_t > 0)
        return processing.assign(tonnes=processing["tonnes"] * ratio[true.cells].round(12))

    @cached_property
    def _shares(self) -> dict[str, sparse.csr_array]:
        """For each row of each table, the share of its waste that first arose at each node."""
        plan, (sent, held) = self._plan, self._mixes()
        return {
            "shipments": sent[self._nodes(plan.shipments, "from")],
            "processing": held[self._nodes(plan.processing)],
            "production": held[self._nodes(plan.production, "site", "input")],
            "stock": held[self._nodes(plan.stock)],
            "trades": held[self._nodes(plan.trades)],
        }

    def _mixes(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        report, plan, size = self._report, self._plan, self._size

        def flows(rows: pd.DataFrame, to: Ints, start: Ints) -> sparse.csr_array:
            tonnes = report.expected(rows) if "scenario" in rows else rows["tonnes"]
            return sparse.csr_array((tonnes.to_numpy(float), (to, start)), (size, size))

        sources = report.supply, report.opening_stock, plan.trades.query("direction == 'buy'")
        first, *others = (flows(rows, self._nodes(rows), self._nodes(rows)) for rows in sources)
        supplied, hauls, outputs = sum(others, first), plan.shipments, plan.production
        hauled = flows(hauls, self._nodes(hauls, "to"), self._nodes(hauls, "from"))
        made = flows(outputs, self._nodes(outputs), self._nodes(outputs, "site", "input"))
        arising_t = (supplied + made).sum(axis=1).clip(min=_TRACE)
        kept = sparse.diags_array((1 - hauled.sum(axis=0) / arising_t).clip(min=_TRACE))
        sent = held = _as_shares(supplied)
        for _ in range(_MOST_STEPS):
            arising = supplied + made @ held
            sent = _as_shares(arising + _TRACE * held)
            held = _as_shares(kept @ arising + hauled @ sent)
        return sent, held

    def _nodes(self, rows: pd.DataFrame, site: str = "site", material: str = "material") -> Ints:
        materials = pd.Index(self._materials).get_indexer(rows[material])
        return np.asarray(self._sites.get_indexer(rows[site]) * len(self._materials) + materials)


def _as_shares(tonnes: sparse.csr_array) -> sparse.csr_array:
    totals = tonnes.sum(axis=1)
    return sparse.csr_array(sparse.diags_array(1 / np.where(totals > 0, totals, 1)) @ tonnes)


class RoundedTotal(NamedTuple):
    """A total's `true` value and the value that is `shown`."""

    true: float
    shown: float

    def round_relative(self, values: Floats | float, digits: int) -> Floats:
        """Round values to so many digits of their difference from this total.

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


class TotalsRounding:
    """Decides how many significant `digits` of each measure any plan of a run may show."""

    def __init__(self, producers: ProducerSites, tracings: Sequence[OriginTracing]) -> None:
        self._producers, self._run = producers, producers.report.run
        self.digits = dict.fromkeys(MEASURES, EXACT)
        self._part_digits = dict(self.digits)
        for plan, tracing in zip(self._run.plans, tracings, strict=True):
            for name in MEASURES:
                parts = _parts_by_producer(plan, tracing, name)
                self.digits[name] = min(self.digits[name], safe_digits(np.sum(parts, axis=0)))
                # An exact total less the other parts would give a rounded one back.
                self._part_digits[name] = min(self._part_digits[name], *map(safe_digits, parts))
        self.fewest_digits = min(self.digits.values())

    def rounded_run(self, perturbed: Sequence[Plan]) -> Run:
        """Return the run with the `perturbed` plans in place of the true ones, totals rounded."""
        run = self._run
        pairs = pairwise(run.plans)
        steps = [COARSE if self._differ_by_one_producer(*pair) else EXACT for pair in pairs]
        rounded = {name: self._rounded_totals(name, steps) for name in MEASURES}
        plans = tuple(
            self._rounded(plan, {name: totals[at] for name, totals in rounded.items()}, steps)
            for at, plan in enumerate(perturbed)
        )
        if uncertainty := run.uncertainty:
            first = rounded_objective(run.plans[0], plans[0], plans[0].weights)
            values = {
                key: float(first.round_relative(value, self.fewest_digits))
                for key, value in asdict(uncertainty).items()
                if isinstance(value, float) and "gap" not in key
            }
            uncertainty = replace(uncertainty, **values)
        if insurance := run.insurance:
            lean = {}
            for key, weights in (
                ("unprotected", plans[0].weights),
                ("unprotected_cost", {"cost": 1}),
            ):
                total = rounded_objective(run.plans[0], plans[0], weights)
                lean[key] = float(total.round_relative(getattr(insurance, key), self.fewest_digits))
            insurance = replace(insurance.of_plan(plans[0]), **lean)
        return replace(run, plans=plans, uncertainty=uncertainty, insurance=insurance)

    def _rounded_totals(self, name: str, steps: Sequence[int]) -> list[RoundedTotal]:
        """Round the first plan's total of a measure, and then each step to the next plan."""
        totals, digits = [plan.totals[name] for plan in self._run.plans], self.digits[name]
        # From the smaller end, since what rounding adds to a large total would swamp a small one.
        order = 1 if abs(totals[0]) <= abs(totals[-1]) else -1
        first, *others = totals[::order]
        rounded = [RoundedTotal(first, float(significant(np.array(first), digits)))]
        for total, step in zip(others, steps[::order], strict=True):
            shown = rounded[-1].round_relative(total, min(digits, step))
            is_exact = min(digits, step) == EXACT
            rounded.append(RoundedTotal(total, total if is_exact else float(shown)))
        return rounded[::order]

    def _differ_by_one_producer(self, before: Plan, after: Plan) -> bool:
        """Return whether two plans differ only in where all of one producer's waste goes."""
        first, second = (plan.shipments.groupby(_LANE)["tonnes"].sum() for plan in (before, after))
        change_t = first.sub(second, fill_value=0).abs().round(4)
        senders = change_t.index.get_level_values("from")
        change_t = change_t[(change_t > 0) & senders.isin(self._producers.ids)]
        is_whole = change_t.isin(self._producers.amounts_t.round(4)).any()
        return bool(is_whole) and change_t.index.get_level_values("from").nunique() == 1

    def _rounded(
        self, plan: Plan, rounded: Mapping[str, RoundedTotal], steps: Sequence[int]
    ) -> Plan:
        parts, rules = plan.parts, plan.binding_rules
        is_fixed = parts["part"].isin(_FIXED_PARTS)
        finest = {m: min([self._part_digits[m], *steps]) for m in MEASURES}
        amounts = {m: significant(parts[m], np.where(is_fixed, EXACT, finest[m])) for m in MEASURES}
        limits = {
            m: float(rounded[m].round_relative(v, self.digits[m])) for m, v in plan.limits.items()
        }
        totals = {name: total.shown for name, total in rounded.items()}
        parts = parts.assign(**amounts)
        rules = rules.assign(saving=significant(rules["saving"], self.fewest_digits))
        return replace(plan, totals=totals, limits=limits, parts=parts, binding_rules=rules)


def rounded_objective(true: Plan, shown: Plan, weights: Mapping[str, float]) -> RoundedTotal:
    """Return a weighted sum of a plan's totals, as it is and as it is shown."""
    return RoundedTotal(objective_of(true.totals, weights), objective_of(shown.totals, weights))


def _parts_by_producer(plan: Plan, tracing: OriginTracing, name: str) -> list[Floats]:
    """Return each part of a measure that grows with the tonnes, shared out among the producers."""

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


def safe_digits(by_producer: Floats) -> int:
    """Return how many significant digits of a total give away none of its producers' parts."""
    largest = by_producer.max(initial=0)
    if largest < 1e-12:
        return EXACT
    if by_producer.sum() - largest < _LEAST_COVER * largest:
        return COARSE
    is_shared = np.count_nonzero(by_producer > 1e-6 * largest) >= _FEWEST_PRODUCERS
    return EXACT if is_shared else COARSE + 1
