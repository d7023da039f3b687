"""Turning a solution vector into a plan's tables, including its binding rules."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from geodata.arrays import Floats, Ints
from planner.measures import MEASURES, Amounts
from planner.milp.search_data import MilpProblem
from planner.milp.sensitivity import loosening_savings
from planner.model.model import Model
from planner.model.objective_coefficients import residual_values
from planner.model.variables import FACILITY, LANE, NODE, STAGE
from planner.modes import MODE_COLUMNS
from planner.results import RESIDUAL_PART, Plan
from planner.solve.goals import SolvedGoal, goal_for
from planner.solve.jobs import Job, Jobs
from planner.study import expand
from planner.study.expand import WHEN
from planner.study.frame import Frame, rows_of

_PER_TONNE = ("cost", "risk", "co2", "env_cost")
_SHIPMENT = [*LANE, *WHEN, "km", "people", *MODE_COLUMNS]
_NUMBERS = {"bound": float, "cases": int, "step": float, "saving": float}
_COLUMNS = {"rule": object, "side": object, **_NUMBERS}
_SHARE_STEP = 0.01


def read_plan(
    model: Model, x: Floats, weights: Amounts, limits: Amounts, *, gap: float, wanted_gap: float
) -> Plan:
    """Return the plan that the solution `x` describes, unchecked and without its binding rules."""
    v = model.variables
    built = v.facilities[x[v.facilities["col"]] > 0.5]
    modules = np.round(x[built["modules_col"]]).astype(int)
    trades = v.trades.assign(anywhere=v.trades["market_site"] == "")
    return Plan(
        status="optimal" if gap <= wanted_gap + 1e-9 else "feasible",
        gap=gap,
        weights=dict(weights),
        limits=dict(limits),
        totals=dict(zip(MEASURES, (x @ model.expected_units + 0.0).tolist(), strict=True)),
        facilities=built[FACILITY].assign(modules=modules).to_pandas(),
        additions=_additions(model, x),
        shipments=_used(model, x, v.shipments, _SHIPMENT, "crashes"),
        processing=_used(model, x, v.processing, [*FACILITY, "material", *WHEN]),
        production=_production(model, x),
        stock=_stock(model, x),
        trades=_used(model, x, trades, ["site", "material", "direction", "anywhere", *WHEN]),
        parts=_parts(model, x),
        binding_rules=pd.DataFrame(),
        _probabilities=dict(rows_of(expand.scenarios(model.study), "scenario", "probability")),
    )


def binding_rules(
    jobs: Jobs, model: Model, problem: MilpProblem, solved_goals: Sequence[SolvedGoal]
) -> list[pd.DataFrame]:
    """Tabulate the rules that each plan meets exactly, and what loosening each would save.

    `saving` is blank for a rule that counts facilities, as those are held fixed.
    """
    tables, pricing = [], []
    for solved in solved_goals:
        assert solved.answer.x is not None
        table, steps = _binding(model, solved.answer.x)
        tables.append(table)
        if steps:
            goal = goal_for(solved.weights, solved.limits, jobs.options, ties=None)
            arguments = solved.answer.x, list(steps.values())
            job = Job("Rules", problem, goal, loosening_savings, arguments)
            pricing.append((table, list(steps), job))
    jobs.run(*(job for _, _, job in pricing))
    for table, rows, job in pricing:
        if job.result is not None:
            table.loc[rows, "saving"] = job.result
    return tables


def _additions(model: Model, x: Floats) -> pd.DataFrame:
    stages = model.variables.stages
    standing = np.round(x[stages["modules_col"]]).astype(int)
    before = np.where(stages["period"] == stages["first_period"], 0, np.roll(standing, 1))
    rows = stages[STAGE].assign(modules=standing - before)
    return rows[(rows["modules"] != 0) & expand.is_timed(model.study)].to_pandas()


def _used(
    model: Model, x: Floats, variables: Frame, columns: list[str], *more_measures: str
) -> pd.DataFrame:
    rows = variables[x[variables["col"]] > 0]
    cols = rows["col"]
    names = (*_PER_TONNE, *more_measures)
    measures = {name: x[cols] * model.units[cols, MEASURES.index(name)] for name in names}
    return rows[columns].assign(tonnes=x[cols], **measures).to_pandas()


def _production(model: Model, x: Floats) -> pd.DataFrame:
    terms = model.variables.production
    terms = terms.assign(tonnes=terms["coefficient"] * x[terms["col"]])
    key = [*FACILITY, "input", "output", "material", *WHEN]
    # A solver's rounding may leave a trace of output at a facility that is not built.
    is_built = x[terms.lookup(model.variables.facilities, FACILITY, "col", -1)] > 0.5
    made = terms[(terms["tonnes"] != 0) & is_built].sum(key, "tonnes")
    return made[np.abs(made["tonnes"]) > 1e-9].to_pandas()


def _stock(model: Model, x: Floats) -> pd.DataFrame:
    v = model.variables
    owed = np.zeros(len(v.stock))
    owed[~np.isnan(v.stock["shortage_cost"])] = x[v.shortage["col"]]
    rows = v.stock[NODE].assign(
        tonnes=x[v.stock["col"]],
        shortage_tonnes=owed,
        final=v.stock["period"] == model.study.settings.periods,
    )
    return rows[(rows["tonnes"] > 0) | (owed > 0)].to_pandas()


def _parts(model: Model, x: Floats) -> pd.DataFrame:
    v = model.variables
    selling = v.trades["direction"] == "sell"
    columns = {
        "sites": v.sites["col"],
        "facilities": np.union1d(v.stages["col"], v.stages["modules_col"]),
        "processing": v.processing["col"],
        "haulage": v.shipments["col"],
        "stock": v.stock["col"],
        "shortage": v.shortage["col"],
        "sales": v.trades["col"][selling],
        "purchases": v.trades["col"][~selling],
    }
    # The model prices modules net of their residual value, which is shown as a part of its own.
    residual = np.zeros(len(MEASURES))
    residual[MEASURES.index("cost")] = x[v.stages["modules_col"]] @ residual_values(v)
    rows = []
    for number, scenario in enumerate(expand.scenarios(model.study)["scenario"]):
        for part, members in columns.items():
            cols = members[(x[members] != 0) & np.isin(model.scenario[members], (number, -1))]
            amounts = x[cols] @ model.units[cols] + (residual if part == "facilities" else 0.0)
            rows.append((scenario, part, *amounts))
        if not np.isnan(v.stages["life_periods"]).all():
            rows.append((scenario, RESIDUAL_PART, *(0.0 - residual)))
    return pd.DataFrame(rows, columns=["scenario", "part", *MEASURES])


def _binding(model: Model, x: Floats) -> tuple[pd.DataFrame, dict[int, tuple[Ints, Floats]]]:
    binding: list[tuple[object, ...]] = []
    steps = {}
    for side in ("min", "max"):
        if (block := model.constraint_blocks.get(f"rule_{side}")) is None:
            continue
        numbers = np.arange(block.span.start, block.span.stop)
        rows = model.program.rows[numbers]
        tight = rows.violation(x) >= -1e-6 - 1e-8 * np.abs(rows.matrix @ x)
        cases = block.labels.assign(tight=tight & ((side == "max") | (block.labels["min"] > 0)))
        cases = cases.assign(constraint=numbers)[cases.totals(["row"], cases["tight"]) > 0]
        for rule_cases in cases[np.argsort(cases["row"], kind="stable")].split(["row"]):
            rule = next(rule_cases.records())
            step = _SHARE_STEP if rule["share_of"] else 1.0
            step = min(step, rule["min"]) if side == "min" else step
            if rule["what"] != "built":
                steps[len(binding)] = rule_cases["constraint"], step * rule_cases["base"]
            tight_cases = rule_cases["tight"].sum()
            binding.append((rule["rule"], side, rule[side], tight_cases, step, np.nan))
    return pd.DataFrame(binding, columns=list(_COLUMNS), dtype=object).astype(_COLUMNS), steps
