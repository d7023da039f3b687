"""The results of planning: plans, the runs that found them, and analyses."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, Literal

import pandas as pd

from planner.formatting import finite
from planner.measures import MEASURES, objective_of
from planner.modes import is_by_road, mode_totals
from planner.proven_ranges import Estimate
from planner.search_defaults import DEFAULT_GAP

RESIDUAL_PART = "residual_value"


@dataclass(frozen=True, eq=False, kw_only=True)
class _Shown:
    """A result that a notebook shows as tables and a map, if it was made with a way to draw it."""

    _draw: Callable[[], str | None] | None = field(default=None, repr=False)

    def _repr_html_(self) -> str | None:
        return self._draw() if self._draw else None


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan(_Shown):
    """What to build, and how material then moves. It has passed the plan check.

    The tables' columns are those of the warehouse's `plan_*` tables. A measure in a row is that
    row's share of its scenario's total: discounted, but not weighted by probability. A study
    without scenarios has one, named "".

    Attributes:
        status: "optimal" if `gap` is within the gap that was asked for, else "feasible".
        gap: The most by which the objective can exceed the best possible, as a share of it.
        weights: The objective: a factor for each measure in it.
        limits: The upper limits on measures under which the plan was found.
        totals: Each measure, summed over periods and weighted over scenarios.
        facilities: What is built, with its last count of modules.
        additions: The modules that are added in each period. It is empty unless the study is
            `phased`, or has a facility that cannot stand in every period.
        shipments: Tonnes on each lane.
        processing: Tonnes of input at each facility.
        production: Tonnes that each facility makes.
        stock: Closing stock and late deliveries.
        trades: Tonnes sold and bought.
        parts: Each scenario's measures, by where they arise.
        binding_rules: Rules that are met exactly, and what loosening each would save.
    """

    status: Literal["optimal", "feasible"]
    gap: float
    weights: Mapping[str, float]
    limits: Mapping[str, float]
    totals: Mapping[str, float]
    facilities: pd.DataFrame = field(repr=False)
    additions: pd.DataFrame = field(
        repr=False,
        default_factory=lambda: pd.DataFrame(columns=["site", "technology", "period", "modules"]),
    )
    shipments: pd.DataFrame = field(repr=False)
    processing: pd.DataFrame = field(repr=False)
    production: pd.DataFrame = field(repr=False)
    stock: pd.DataFrame = field(repr=False)
    trades: pd.DataFrame = field(repr=False)
    parts: pd.DataFrame = field(repr=False)
    binding_rules: pd.DataFrame = field(repr=False)
    _probabilities: Mapping[str, float] = field(default_factory=dict, repr=False)

    @property
    def modes(self) -> pd.DataFrame:
        """The `tonnes` and `tonne_km` of each `mode`, over all periods and weighted over scenarios.

        A haul's tonnes count once, for its own mode. The tonne-km of its truck legs are the road's.
        """
        chances = [self._probabilities.get(name, 1) for name in self.shipments["scenario"].tolist()]
        return mode_totals(self.shipments, self.shipments["tonnes"].to_numpy(float) * chances)

    @property
    def has_other_modes(self) -> bool:
        """Whether it sends anything by another mode than the road."""
        return not is_by_road(self.shipments).all()

    @property
    def scenario_totals(self) -> pd.DataFrame:
        """Each scenario's own totals, fixed costs included."""
        return self.parts.groupby("scenario", sort=False, as_index=False)[list(MEASURES)].sum()

    @property
    def residual_value(self) -> float | None:
        """What its modules earn back at the end, which its cost is net of.

        It is a present value, and None if no facility of the study has `life_periods`.
        """
        costs = self.parts["cost"][self.parts["part"] == RESIDUAL_PART]
        return 0.0 - float(costs.iloc[0]) if len(costs) else None

    @property
    def left_at_end(self) -> pd.DataFrame:
        """The stock and the shortages that remain after the last period."""
        columns = ["site", "material", "scenario", "tonnes", "shortage_tonnes"]
        return self.stock.loc[self.stock["final"].astype(bool), columns]


@dataclass(frozen=True, kw_only=True)
class Uncertainty:
    """What the scenarios are worth, in the objective of a run's first plan.

    The first three attributes are the objectives of the plans that were found. Take their
    differences from the properties, which allow for the gaps.

    Attributes:
        stochastic: The objective of that plan, which is built for all scenarios at once.
        average_design: The objective when building for the average future, then meeting the real
            ones. None if those facilities cannot cope with some scenario.
        perfect_information: The objective if each scenario could have its own facilities.
        gap: The largest of the next three. It stands for any of them that is None.
        stochastic_gap: The relative gap of `stochastic`.
        average_gap: That of the search for the average future's facilities.
        perfect_information_gap: That of `perfect_information`.
    """

    stochastic: float
    average_design: float | None
    perfect_information: float
    gap: float
    stochastic_gap: float | None = None
    average_gap: float | None = None
    perfect_information_gap: float | None = None

    @property
    def stochastic_solution(self) -> Estimate:
        """The value of the stochastic solution, with its proven range from `low` to `high`.

        Both ends are infinite if the average future's facilities cannot cope. Unless those
        facilities are proven the best for that future, the best ones might do however well or
        badly in the real futures, so the range is from 0 to infinity.
        """
        if self._gap_or_largest(self.average_gap) > DEFAULT_GAP:
            return Estimate.unproven(math.nan).never_negative()
        if self.average_design is None:
            return Estimate(math.nan, math.inf, math.inf)
        return (Estimate.of_search(self.average_design, 0) - self._stochastic).never_negative()

    @property
    def information(self) -> Estimate:
        """The value of perfect information, with its proven range from `low` to `high`."""
        gap = self._gap_or_largest(self.perfect_information_gap)
        informed = Estimate.of_search(self.perfect_information, gap)
        return (self._stochastic - informed).never_negative()

    @property
    def average_design_fails(self) -> bool:
        """Whether the average future's facilities are proven unable to cope with some scenario."""
        return self.stochastic_solution.low == math.inf

    @property
    def value_of_stochastic_solution(self) -> float | None:
        """What planning for all scenarios saves. None if unsettled, or `average_design_fails`."""
        return finite(self.stochastic_solution.figure)

    @property
    def value_of_perfect_information(self) -> float | None:
        """What knowing the future before building would save. None if that is not settled."""
        return finite(self.information.figure)

    @property
    def _stochastic(self) -> Estimate:
        return Estimate.of_search(self.stochastic, self._gap_or_largest(self.stochastic_gap))

    def _gap_or_largest(self, gap: float | None) -> float:
        return self.gap if gap is None else gap


@dataclass(frozen=True, kw_only=True)
class Insurance:
    """What it costs to survive the loss of any one site, in the objective of a run's first plan.

    Attributes:
        surviving: The objective of that plan.
        surviving_gap: Its relative gap.
        surviving_cost: Its cost, whatever the objective is.
        unprotected: The objective of the best plan found that need not survive.
        unprotected_gap: Its relative gap.
        unprotected_cost: Its cost.
    """

    surviving: float
    surviving_gap: float
    surviving_cost: float
    unprotected: float
    unprotected_gap: float
    unprotected_cost: float

    @property
    def price(self) -> Estimate:
        """What surviving adds to the objective, with its proven range from `low` to `high`."""
        surviving = Estimate.of_search(self.surviving, self.surviving_gap)
        unprotected = Estimate.of_search(self.unprotected, self.unprotected_gap)
        return (surviving - unprotected).never_negative()

    def of_plan(self, plan: Plan) -> "Insurance":
        """Return the figures with another surviving plan for the same objective."""
        value, cost = objective_of(plan.totals, plan.weights), plan.totals["cost"]
        return replace(self, surviving=value, surviving_gap=plan.gap, surviving_cost=cost)


@dataclass(frozen=True, eq=False, kw_only=True)
class Run(_Shown):
    """The stored result of one command.

    Attributes:
        id: Its number in the warehouse.
        kind: "solve" for one plan, "front" for a Pareto front.
        created: When it was stored, in UTC.
        version: The version of hazplan that made it.
        options: The options of the command.
        plans: In order of the first objective. None of them dominates another.
        complete: False if a time limit or an interruption cut the search short.
        warnings: Everything that the user was warned of.
        uncertainty: What the scenarios are worth, where there are several.
        insurance: What it costs to survive the loss of any one site, if the plans had to.
    """

    id: int
    kind: Literal["solve", "front"]
    created: datetime
    version: str
    options: Mapping[str, Any]
    plans: tuple[Plan, ...]
    complete: bool
    warnings: tuple[str, ...]
    uncertainty: Uncertainty | None
    insurance: Insurance | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Analysis(_Shown):
    """The stored answer to a question about a study or one of its plans.

    Attributes:
        id: Its number in the warehouse.
        kind: The command that made it, such as "explain".
        created: When it was stored, in UTC.
        version: The version of hazplan that made it.
        run_id: The run that it is about. None if it is about the study alone.
        plan: The plan of that run, from 1.
        options: The options of the command.
        tables: Its results by name. The warehouse's table `KIND_NAME` has the same columns.
        complete: False if a time limit or an interruption cut it short.
        warnings: Everything that the user was warned of.
    """

    id: int
    kind: str
    created: datetime
    version: str
    run_id: int | None
    plan: int | None
    options: Mapping[str, Any]
    tables: Mapping[str, pd.DataFrame] = field(repr=False)
    complete: bool
    warnings: tuple[str, ...]
