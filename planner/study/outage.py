"""What an outage is: one period of one scenario, with a given network and some sites out.

An outage for a share of a period is stated as a whole period at the same rates, in which the free
storage is larger by that share's inverse. Its tonnes and costs are that share of the period's.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from planner.designs import Build, Design
from planner.results import Plan
from planner.study import expand
from planner.study.columns import split_names
from planner.study.frame import Frame, rows_of
from planner.study.study import Study
from planner.study.variations import supply_table, without_cap

_FACILITY = ["site", "technology"]


def outage_study(
    study: Study,
    design: Design,
    period: int,
    scenario: str = "",
    *,
    out: Collection[str] = (),
    share: float | None = None,
    plan: Plan | None = None,
) -> Study:
    """Return the study of one period whose shortfall, times `share`, is what an outage strands.

    Nothing is left to be built. As in any shortfall, `min_throughput`, caps on districts and the
    lower bounds of rules and markets are lifted.

    Args:
        study: A study with its lanes.
        design: The facilities, of which those that stand in the period work.
        period: The period of the outage. It is period 1 in the result.
        scenario: The scenario of the outage, which is blank if the study has none.
        out: The sites whose facilities take nothing.
        share: The share of the period that the outage lasts. With None, neither storage nor
            `lifetime_capacity` counts, which is the test of whether a plan survives.
        plan: Says how full the stores and landfills are when the period begins. Without one,
            they are as before period 1.
    """
    plants = _standing(study, design, period)
    is_out = np.array([site in out for site in plants["site"]], dtype=bool)
    stores = _stores(study, plants[~is_out], period, scenario, plan)
    room_t = np.inf if share is None else _room_t(plants, period, scenario, plan)
    plants = plants.assign(
        status="open",
        capacity=np.where(is_out, 0.0, plants["capacity"]),
        lifetime_capacity=room_t / plants["modules"],
        modules_today=plants["modules"],
        max_modules=plants["modules"],
        first_period=1,
        last_period=np.nan,
        min_throughput=0.0,
        group="",
    )
    stores = stores[: 0 if share is None else None]
    free_t = np.maximum(stores["capacity"] - stores["stock_t"], 0) / (share or 1)
    free = stores.assign(capacity=free_t, initial=0.0, final_max=np.inf, shortage_cost=np.nan)
    supply, markets = expand.supply(study), expand.markets(study)
    supply = supply[(supply["period"] == period) & (supply["scenario"] == scenario)]
    return replace(
        study,
        settings=without_cap(study).settings.model_copy(update={"periods": 1, "phased": False}),
        sites=study.sites.assign(max_technologies=np.inf),
        supply=supply_table(study, supply.assign(period=1).to_pandas()),
        technologies=study.technologies.assign(group=""),
        facilities=_like(study.facilities, plants),
        storage=_like(study.storage, free.assign(period=1, needs="")),
        markets=_like(study.markets, markets[markets["period"] == period].assign(period=1, min=0)),
        rules=_upper_limits(study, period, scenario, stores, share or 1),
        scenarios=study.scenarios[study.scenarios["scenario"] == scenario].assign(probability=1.0),
        held={},
        must_survive=False,
    )


def _standing(study: Study, design: Design, period: int) -> Frame:
    """Return the facilities of a design that stand in a period, with their `modules`."""
    plants = expand.facilities(study)
    modules = [design.get(key, Build()).by(period) for key in rows_of(plants, *_FACILITY)]
    plants = plants.assign(modules=np.array(modules, dtype=int))
    is_timely = (plants["first_period"] <= period) & (period <= plants["last_period"])
    return plants[np.flatnonzero(is_timely & (plants["modules"] > 0))]


def _room_t(plants: Frame, period: int, scenario: str, plan: Plan | None) -> np.ndarray:
    """Return the lifetime capacity that each facility has left when the period begins."""
    room_t = plants["lifetime_capacity"] * plants["modules"]
    if plan is not None:
        rows = plan.processing
        rows = Frame.of(rows[(rows["period"] < period) & (rows["scenario"] == scenario)])
        room_t = room_t - plants.lookup(rows.sum(_FACILITY, "tonnes"), _FACILITY, "tonnes", 0)
    return np.asarray(np.maximum(room_t, 0))


def _stores(study: Study, working: Frame, period: int, scenario: str, plan: Plan | None) -> Frame:
    """Return the period's stores with their opening `stock_t`. Some have lost their room."""
    stores = expand.storage(study)
    stock = stores[stores["period"] == 1].rename({"initial": "tonnes"})
    if plan is not None and period > 1:
        rows = plan.stock
        stock = Frame.of(rows[(rows["period"] == period - 1) & (rows["scenario"] == scenario)])
    stores = stores[np.flatnonzero(stores["period"] == period)]
    is_kept = stores.rename({"needs": "technology"}).isin(working, _FACILITY)
    return stores.assign(
        capacity=np.where(is_kept | (stores["needs"] == ""), stores["capacity"], 0),
        stock_t=stores.lookup(stock, expand.NODE, "tonnes", 0).astype(float),
    )


def _upper_limits(
    study: Study, period: int, scenario: str, stores: Frame, share: float
) -> pd.DataFrame:
    """Return the rules that limit the period's tonnes, each with its `max` in tonnes.

    A limit on all periods together is also one on each of them.
    """
    rules, supply = study.rules, expand.supply(study)
    is_total = rules["period"].str.casefold() == "total"
    is_now = (rules["period"] == "") | (pd.to_numeric(rules["period"], errors="coerce") == period)
    rules = rules[(is_total | is_now) & (rules["what"] != "built") & np.isfinite(rules["max"])]
    supply, most_t = supply[supply["scenario"] == scenario], []
    for rule in rules.itertuples():
        tonnes = rule.max
        if rule.share_of:
            is_then = (supply["period"] == period) | (rule.period.casefold() == "total")
            tonnes *= supply["tonnes"][is_then & (supply["material"] == rule.share_of)].sum()
        if rule.what == "stored":
            matching = stores
            for column, table in (("site", study.sites), ("material", study.materials)):
                if cell := getattr(rule, column):
                    names = split_names(cell, frozenset(table[column]))
                    matching = matching[np.isin(matching[column], names)]
            tonnes = max(tonnes - matching["stock_t"].sum(), 0) / share
        most_t.append(tonnes)
    rules = rules.assign(min=np.nan, max=np.array(most_t, dtype=float), period="", share_of="")
    return rules.astype(study.rules.dtypes)


def _like(table: pd.DataFrame, rows: Frame) -> pd.DataFrame:
    """Return expanded rows with the columns and the types of the study's table."""
    types = table.dtypes.items()
    columns = {name: rows[name].astype(kind) for name, kind in types}
    return Frame(columns).to_pandas(rows["row"])
