"""A solution's numbers turned into a plan's tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from planner.measures import MEASURES
from planner.milp.program import Floats
from planner.model.model import Model
from planner.model.variables import FACILITY, LANE, NODE, STAGE
from planner.results import Plan
from planner.study import expand
from planner.study.expand import WHEN
from planner.study.frame import Frame

_PER_TONNE = ("cost", "risk", "co2", "env_cost")


def read_plan(
    model: Model,
    x: Floats,
    *,
    gap: float,
    wanted_gap: float,
    weights: Mapping[str, float],
    limits: Mapping[str, float],
    binding_rules: pd.DataFrame,
) -> Plan:
    """The plan that `x` describes. It has not been checked yet."""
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
        shipments=_used(model, x, v.shipments, [*LANE, *WHEN, "km", "people"], "crashes"),
        processing=_used(model, x, v.processing, [*FACILITY, "material", *WHEN]),
        production=_production(model, x),
        stock=_stock(model, x),
        trades=_used(model, x, trades, ["site", "material", "direction", "anywhere", *WHEN]),
        parts=_parts(model, x),
        binding_rules=binding_rules,
    )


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
    made = terms[terms["tonnes"] != 0].sum(key, "tonnes")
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
    rows = []
    for number, scenario in enumerate(expand.scenarios(model.study)["scenario"]):
        for part, members in columns.items():
            cols = members[(x[members] != 0) & np.isin(model.scenario[members], (number, -1))]
            rows.append((scenario, part, *(x[cols] @ model.units[cols] + 0.0)))
    return pd.DataFrame(rows, columns=["scenario", "part", *MEASURES])
