"""Constraints on material: balances, recovery, stock and markets."""

import numpy as np

from planner.model.builder import Builder, negated, term
from planner.model.variables import FACILITY, NODE, STAGE, Variables
from planner.study import expand
from planner.study.expand import WHEN
from planner.study.frame import Frame

Amounts = dict[str, Frame]


def balance(builder: Builder, v: Variables, amounts: Amounts) -> None:
    """Processed + shipped + sold + closing - made - arrived - bought - opening = supply.

    Closing and opening are stock less shortage.
    """
    leaving = [amounts[name] for name in ("processed", "shipped", "sold", "stored", "owed_before")]
    coming = [amounts[name] for name in ("produced", "arrived", "bought", "opening", "owed")]
    nodes = _with_given(v, Frame.concat(v.given(), *leaving, *coming))
    terms = [*leaving, *map(negated, coming)]
    builder.add_constraints(
        "balance", nodes, NODE, terms, lower=nodes["tonnes"], upper=nodes["tonnes"]
    )


def no_relay(builder: Builder, v: Variables, amounts: Amounts) -> None:
    """Shipped - made - bought - opening stock <= supply.

    The balance implies this wherever nothing arrives and nothing can be owed.
    """
    senders, receivers = amounts["shipped"], Frame.concat(amounts["arrived"], amounts["owed"])
    nodes = _with_given(v, senders[senders.isin(receivers, NODE)])
    own = [negated(amounts[name]) for name in ("produced", "bought", "opening")]
    builder.add_constraints(
        "no_relay", nodes, NODE, [amounts["shipped"], *own], upper=nodes["tonnes"]
    )


def recovery(builder: Builder, v: Variables, _: Amounts) -> None:
    """Unrecovered <= (1 - min_recovery) x yield x processed."""
    left = v.unrecovered
    key = [*FACILITY, "input", "output", *WHEN]
    # The physical limit stands alone, so that a diagnosis can lift the regulation.
    for name, rows, share in (
        ("recovery", left, np.ones(len(left))),
        ("min_recovery", left[left["min_recovery"] > 0], 1 - left["min_recovery"]),
    ):
        allowed = term(left, -share * left["yield"], "input_col")
        builder.add_constraints(name, rows, key, [term(left), allowed], upper=0)


def stock_limits(builder: Builder, v: Variables, _: Amounts) -> None:
    """Closing stock <= capacity, and <= final_max in the last period."""
    for name, column in (("storage_capacity", "capacity"), ("final_stock", "final_max")):
        rows = v.stock[np.isfinite(v.stock[column])]
        builder.add_constraints(name, rows, NODE, [term(rows)], upper=rows[column])


def storage_needs(builder: Builder, v: Variables, _: Amounts) -> None:
    """Closing stock <= the most there can be x built, for the technology that it needs."""
    rows = v.stock[v.stock["needs"] != ""]
    stage = rows.rename({"needs": "technology"}).find(v.stages, STAGE)
    most = np.where(np.isfinite(rows["most_tonnes"]), rows["most_tonnes"], rows["capacity"])
    is_shut = (stage < 0) | (np.isinf(most) & (v.stages["status"][stage] == "closed"))
    rows = rows.assign(most=np.where(is_shut, 0, most), built_col=v.stages["col"][stage])
    rows = rows[np.isfinite(rows["most"])]
    terms = [term(rows), term(rows, -rows["most"], "built_col")]
    builder.add_constraints("storage_needs", rows, NODE, terms, upper=0)


def late_delivery(builder: Builder, v: Variables, amounts: Amounts) -> None:
    """Shortage - the last period's shortage <= sold: only sales can be late."""
    terms = [amounts["owed"], negated(amounts["owed_before"]), negated(amounts["sold"])]
    builder.add_constraints("late_delivery", v.shortage, NODE, terms, upper=0)


def market_bounds(builder: Builder, v: Variables, _: Amounts) -> None:
    """Min <= tonnes traded <= max, over all sites where the market has none."""
    markets = expand.markets(v.study).merge(v.when)
    key, terms = ["row", "material", "direction", *WHEN], [term(v.trades)]
    floors, ceilings = markets[markets["min"] > 0], markets[np.isfinite(markets["max"])]
    builder.add_constraints("market_min", floors, key, terms, lower=floors["min"])
    builder.add_constraints("market_max", ceilings, key, terms, upper=ceilings["max"])


def _with_given(v: Variables, nodes: Frame) -> Frame:
    nodes = nodes[NODE].distinct()
    return nodes.assign(tonnes=nodes.lookup(v.given(), NODE, "tonnes", 0))


FAMILIES = (balance, no_relay, recovery, stock_limits, storage_needs, late_delivery, market_bounds)
