"""Bottlenecks: how full a network's facilities run, and what stops it from taking more."""

import numpy as np
import pandas as pd

from geodata.arrays import Floats
from planner.designs import Build, design_of
from planner.model.model import Model
from planner.model.variables import FACILITY, NODE
from planner.results import Plan
from planner.study import expand
from planner.study.expand import WHEN
from planner.study.frame import Column, Frame, rows_of
from planner.study.study import Study

NEGLIGIBLE_T = 1e-6
_FULL = 1 - 1e-8
_OPERATION = [*FACILITY, *WHEN]
_LIMIT = [*WHEN, "material", "limit", "site", "technology", "rule"]


def facility_use(study: Study, plan: Plan) -> Frame:
    """Return a row for each facility of a plan, in each period and scenario in which it stands.

    It has the `role`, the `modules`, the `tonnes` taken in, and `room_t`, which is the lifetime
    capacity left at the period's end. `capacity_t` is the most that it could take in the period,
    given its room at the start. Both are infinite where there is no limit.
    """
    design, periods = design_of(plan), study.settings.periods
    plants = expand.facilities(study)
    plants = plants[plants.isin(Frame.of(plan.facilities), FACILITY)]
    rows = plants.merge(expand.scenarios(study)[["scenario"]]).merge(expand.periods(study))
    stages = rows_of(rows, *FACILITY, "period")
    modules = np.array([design.get((site, kind), Build()).by(at) for site, kind, at in stages], int)
    taken = Frame.of(plan.processing[[*_OPERATION, "tonnes"]].astype({"tonnes": float}))
    tonnes = rows.lookup(taken.sum(_OPERATION, "tonnes"), _OPERATION, "tonnes", 0)
    so_far = tonnes.reshape(-1, periods).cumsum(axis=1).ravel()
    rows = rows.assign(modules=modules, tonnes=tonnes, so_far=so_far)
    is_timely = (rows["first_period"] <= rows["period"]) & (rows["period"] <= rows["last_period"])
    rows = rows[is_timely & (modules > 0)]
    lifetime_t = rows["lifetime_capacity"] * rows["modules"]
    room_t = np.where(rows["so_far"] >= _FULL * lifetime_t, 0, lifetime_t - rows["so_far"])
    capacity_t = np.minimum(rows["capacity"] * rows["modules"], room_t + rows["tonnes"])
    columns = [*_OPERATION, "role", "modules", "tonnes"]
    return rows[columns].assign(capacity_t=capacity_t, room_t=room_t)


def limits_on(unmet: Frame, model: Model, x: Floats, use: Frame) -> pd.DataFrame:
    """Say why each outlet that `unmet` material could reach takes no more, or why there is none.

    A row has the `material`, the `limit`, and any `site`, `technology` and `rule` that it is about.
    The limits are these:

    - `capacity`, `full`: the facility is at its capacity, or has used its lifetime capacity.
    - `market`, `rule`: the market or the rule is at its max.
    - `output`: the facility has room, but what it would make has nowhere to go.
    - `residue`: the material is itself made by the technology. Other rows say why it is left.
    - `no lane`: nothing that takes the material can be reached from the site.
    - `no technology`: no facility or market takes the material in that period.
    """
    v, left = model.variables, unmet[NODE]
    sales = v.trades[v.trades["direction"] == "sell"].assign(technology="")
    outlets = Frame.concat(v.processing.assign(market_site=""), sales)
    outlets = outlets[[*NODE, "technology", "market_site", "col"]]
    lanes = v.shipments[["from", "to", "material", *WHEN, "col"]]
    hauled = left.rename({"site": "from"}).merge(lanes).rename({"to": "site", "col": "lane_col"})
    ways = Frame.concat(left.assign(**{"from": left["site"]}, lane_col=-1), hauled).merge(outlets)

    stranded = left[~left.isin(ways.assign(site=ways["from"]), NODE)]
    is_taken = stranded.isin(outlets, ["material", *WHEN])
    stranded = stranded.assign(
        limit=np.where(is_taken, "no lane", "no technology").astype(object),
        site=np.where(is_taken, stranded["site"], ""),
        technology="",
    )
    made = v.production.assign(tonnes=v.production["coefficient"] * x[v.production["col"]])
    makers = made.sum(["technology", "material", *WHEN], "tonnes")
    is_left = makers.isin(left[left.isin(made, NODE)], ["material", *WHEN])
    residues = makers[is_left & (makers["tonnes"] > NEGLIGIBLE_T)].assign(limit="residue", site="")
    others = Frame.concat(residues, stranded).assign(rule="")
    # Which site's tonnes are left is arbitrary, so a full plant counts even if it has no lane.
    full = use[use["tonnes"] >= _FULL * use["capacity_t"]]
    rivals = outlets[outlets.isin(ways, ["material", *WHEN]) & outlets.isin(full, _OPERATION)]
    blocked = _blocked(Frame.concat(ways, rivals.assign(lane_col=-1)), model, x, use)
    rows = Frame.concat(others, blocked)[_LIMIT].distinct()
    return rows[np.argsort(rows["period"], kind="stable")].to_pandas()


def _blocked(ways: Frame, model: Model, x: Floats, use: Frame) -> Frame:
    """Return the ways to an outlet, each with the first limit that closes it."""
    plant = {c: ways.lookup(use, _OPERATION, c) for c in ("tonnes", "capacity_t", "room_t")}
    rules = _tight(model, x, "rule_max", "rule")
    rule = np.where(rules[ways["col"]] != "", rules[ways["col"]], rules[ways["lane_col"]])
    recipes = expand.recipes(model.study)
    making = recipes[recipes["yield"] > 0].rename({"input": "material"})
    causes = {
        "full": plant["room_t"] == 0,
        "capacity": plant["tonnes"] >= _FULL * plant["capacity_t"],
        "market": _tight(model, x, "market_max", "material")[ways["col"]] != "",
        "rule": rule != "",
        "output": ways.isin(making, [*FACILITY, "material"]),
    }
    # What remains is a landfill whose room is needed for waste that is already in store.
    limit = np.select(list(causes.values()), list(causes), "full").astype(object)
    site = np.where(ways["technology"] == "", ways["market_site"], ways["site"])
    is_rule = limit == "rule"
    return ways.assign(
        limit=limit,
        site=np.where(is_rule, "", site),
        technology=np.where(is_rule, "", ways["technology"]),
        rule=np.where(is_rule, rule, ""),
    )


def _tight(model: Model, x: Floats, family: str, label: str) -> Column:
    """Return for each variable the `label` of a row of the family that keeps it from rising.

    It is blank where there is none, and so is one more at the end, for the column -1.
    """
    labels = np.full(model.program.size + 1, "", dtype=object)
    if block := model.constraint_blocks.get(family):
        rows = model.program.rows[np.r_[block.span]]
        tight = np.flatnonzero(rows.matrix @ x >= _FULL * rows.upper - NEGLIGIBLE_T)
        row, column = (rows.matrix[tight] > 0).nonzero()
        labels[column] = block.labels[label][tight[row]]
    return labels
