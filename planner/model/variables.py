"""The decision variables of the model, their upper bounds, and the amounts that follow."""

import math
from dataclasses import dataclass

import numpy as np

from geodata.arrays import Floats
from geodata.errors import InputError, Problem
from geodata.messages import listing
from planner.designs import Build
from planner.model.builder import Builder, term
from planner.study import expand
from planner.study.expand import WHEN
from planner.study.frame import Frame, rows_of
from planner.study.study import Study, TableNames

_MOST_ROUNDS = 20_000
FACILITY = ["site", "technology"]
NODE = ["site", "material", *WHEN]
STAGE = [*FACILITY, "period"]
LANE = ["from", "to", "route", "material"]


class Availability:
    """Upper bounds on each material's tonnes in any plan, infinite where none follows.

    A bound is infinite where none follows.

    Args:
        materials: All materials.
        when: All periods and scenarios.
        outside: `tonnes` that may enter, by material, period and scenario.
        recipes: Recipe rows at each facility, with the most `tonnes` it can take in a period.
        can_store: Whether material may be carried from one period to the next.
    """

    def __init__(
        self, materials: Frame, when: Frame, outside: Frame, recipes: Frame, *, can_store: bool
    ) -> None:
        self._materials = materials
        self._scenarios = when.distinct(["scenario"])
        entering = np.zeros((len(materials), when["period"].max(), len(self._scenarios)))
        np.add.at(entering, self._positions(outside), outside["tonnes"])
        recipes = recipes[recipes["yield"] > 0]
        self._tonnes = self._reach(entering, recipes, can_store)
        if np.isinf(self._tonnes).any():
            # A plant's capacity bounds its products, however much could be fed to it.
            limited = np.isfinite(recipes["tonnes"])
            made = expand.products(recipes[limited])
            most = made["tonnes"] * made["yield"]
            np.add.at(entering, self._numbers(made, "material"), most[:, None, None])
            capped = self._reach(entering, recipes[~limited], can_store)
            self._tonnes = np.where(np.isinf(self._tonnes), capped, self._tonnes)

    def of(self, rows: Frame) -> Floats:
        """Return the bound for each row's material, period and scenario."""
        return np.asarray(self._tonnes[self._positions(rows)])

    def _positions(self, rows: Frame) -> tuple[np.ndarray, ...]:
        return (
            self._numbers(rows, "material"),
            rows["period"] - 1,
            rows.find(self._scenarios, ["scenario"]),
        )

    def _numbers(self, rows: Frame, column: str) -> np.ndarray:
        return Frame({"material": rows[column]}).find(self._materials, ["material"])

    def _reach(self, entering: Floats, recipes: Frame, can_store: bool) -> Floats:
        if can_store:
            entering = entering.cumsum(axis=1)
        multipliers = self._multipliers(recipes)
        tonnes = np.full_like(entering, np.inf)
        for target, column in enumerate(multipliers.T):
            if np.isfinite(column).all():
                tonnes[target] = np.tensordot(column[column > 0], entering[column > 0], axes=1)
        return tonnes

    def _multipliers(self, recipes: Frame) -> Floats:
        """Return the most tonnes of each material (column) that one of each (row) yields."""
        identity = np.eye(len(self._materials))
        uses = recipes.groups(["site", "technology", "input"])
        inputs, outputs, rests = (self._numbers(recipes, c) for c in ("input", "output", "rest"))
        rests = np.where(rests < 0, outputs, rests)
        yields = recipes["yield"][:, None]
        best = mark = identity
        rise, stride = np.full_like(identity, np.inf), 60 * math.ceil(len(identity) / 60)
        with np.errstate(over="ignore", invalid="ignore"):
            for done in range(1, _MOST_ROUNDS):
                by_use = np.zeros((len(recipes), len(identity)))
                np.add.at(by_use, uses, yields * np.maximum(best[outputs], best[rests]))
                onward = np.zeros_like(identity)
                np.maximum.at(onward, inputs, by_use[uses])
                previous, best = best, np.maximum(best, identity + onward)
                growing = best > previous * (1 + 1e-14)
                if not growing.any():
                    break
                if done % stride == 0:
                    # Growth that does not slow from one stride to the next never will.
                    rise, last_rise, mark = best - mark, rise, best
                    best = np.where(growing & (rise >= last_rise * (1 - 1e-9)), np.inf, best)
        # A loop that loses nothing never settles.
        return np.where(growing, np.inf, best)


@dataclass(frozen=True, eq=False)
class Variables:
    """Labelled variables: each frame has the study's data for them, and their `col`."""

    study: Study
    when: Frame  # every period of every scenario
    supply: Frame
    on_hand: Frame  # the most `tonnes` that a site can have, to ship or to keep
    sites: Frame  # whether a site with a fixed cost is used; if phased, by each `period`
    facilities: Frame  # whether it is ever built; `modules_col` counts its modules at the last
    stages: Frame  # the same in each period that it may stand in; unless phased, the same variables
    operation: Frame  # no variables: the stages in each scenario, with `most_tonnes`
    processing: Frame
    unrecovered: Frame  # output that is left to become its rest
    production: Frame  # terms: what each recipe row makes
    shipments: Frame  # `lane` is its position in `expand.lanes`
    stock: Frame
    shortage: Frame
    trades: Frame
    unmet: Frame  # left where it arises or is made; only the model of a shortfall has any

    def dated(self, key: list[str]) -> list[str]:
        """Return the key of something that is built, with `period` if the study is phased."""
        return _dated(self.study, key)

    def amounts(self) -> dict[str, Frame]:
        """Return the terms of each amount at a site, which balances and rules are made of."""
        moved = ["material", *WHEN, "col"]
        stock, shortage = term(self.stock[[*NODE, "col"]]), term(self.shortage[[*NODE, "col"]])
        trades = term(self.trades[[*NODE, "direction", "col"]])
        return {
            "shipped": term(self.shipments[["from", *moved]].rename({"from": "site"})),
            "arrived": term(self.shipments[["to", *moved]].rename({"to": "site"})),
            "processed": term(self.processing[[*NODE, "technology", "col"]]),
            "produced": self.production,
            "sold": trades[trades["direction"] == "sell"],
            "bought": trades[trades["direction"] == "buy"],
            "unmet": term(self.unmet),
            "stored": stock,
            "opening": self._carried(stock),
            "owed": shortage,
            "owed_before": self._carried(shortage),
        }

    def given(self) -> Frame:
        """Return the `tonnes` at each site whatever the plan: supply and initial stock."""
        initial = self.stock[self.stock["initial"] > 0]
        parts = [self.supply, initial.assign(tonnes=initial["initial"])]
        return Frame.concat(*parts).sum(NODE, "tonnes")

    def _carried(self, terms: Frame) -> Frame:
        terms = terms[terms["period"] < self.study.settings.periods]
        return terms.assign(period=terms["period"] + 1)


def add_variables(
    builder: Builder, study: Study, *, headroom: float = 1, may_leave: bool = False
) -> Variables:
    """Declare every decision. The arguments are those of `build_model`.

    Raises:
        InputError: if a candidate's throughput or stock has no bound.
    """
    scenarios = expand.scenarios(study)[["scenario"]]
    when = expand.periods(study).merge(scenarios)
    supply, recipes, plants = expand.supply(study), expand.recipes(study), expand.facilities(study)
    stores = expand.storage(study).merge(scenarios)
    trades = expand.trades(study).merge(scenarios)

    sizes = np.fmin(plants["capacity"], plants["lifetime_capacity"])
    plants = plants.assign(most_tonnes=np.where(sizes == 0, 0, sizes * plants["max_modules"]))
    buying = trades[trades["direction"] == "buy"]
    outside = [
        supply,
        stores.assign(tonnes=stores["initial"]),
        buying.assign(tonnes=buying["max"] * headroom),
    ]
    availability = Availability(
        study.written["materials"],
        when,
        Frame.concat(*outside),
        recipes.merge(plants[FACILITY].assign(tonnes=plants["most_tonnes"])),
        can_store=len(stores) > 0,
    )

    inputs = recipes.sum([*FACILITY, "input"], "cost", "co2", "env_cost")
    inputs = inputs.rename({"input": "material"}).merge(_windows(study, plants)[STAGE]).merge(when)
    processing = builder.add_variables("processed", inputs, [*FACILITY, "material", *WHEN])
    available = availability.of(processing)
    intake = processing.assign(most_tonnes=available).sum([*FACILITY, *WHEN], "most_tonnes")
    facilities, stages = _add_facilities(builder, study, _bounded(study, plants, intake))
    operation = stages.merge(when)
    most_tonnes = operation.lookup(intake, [*FACILITY, *WHEN], "most_tonnes", 0)
    unrecovered, production = _add_production(builder, recipes, processing)

    sites = study.written["sites"]
    sites = sites[(sites["fixed_cost"] > 0) & sites.isin(plants, ["site"])]
    sites = sites.merge(expand.periods(study)) if study.settings.phased else sites
    fed = processing[["material", *FACILITY, *WHEN]].rename({"material": "input"})
    fed = fed.assign(tonnes=np.minimum(available, fed.lookup(facilities, FACILITY, "most_tonnes")))
    made = expand.products(recipes[recipes["yield"] > 0].merge(fed))
    gains = Frame.concat(*outside, made.assign(tonnes=made["tonnes"] * made["yield"]))
    on_hand = _on_hand(study, availability, gains, when)
    stores = stores.assign(most_tonnes=stores.lookup(on_hand, NODE, "tonnes"))
    _require_bounds(study.names, facilities, stores)
    leavable = expand.origins(study)[: None if may_leave else 0]
    may_be_late = ~np.isnan(stores["shortage_cost"])
    return Variables(
        study=study,
        when=when,
        supply=supply,
        on_hand=on_hand,
        sites=builder.add_variables(
            "site_used", sites, _dated(study, ["site"]), upper=1, integer=True
        ),
        facilities=facilities,
        stages=stages,
        operation=operation.assign(most_tonnes=most_tonnes),
        processing=processing,
        unrecovered=unrecovered,
        production=production,
        shipments=builder.add_variables("shipped", _open_lanes(study, when), [*LANE, *WHEN]),
        stock=builder.add_variables("stock", stores, NODE),
        shortage=builder.add_variables("shortage", stores[may_be_late], NODE),
        trades=builder.add_variables("traded", trades, ["direction", "market_site", *NODE]),
        unmet=builder.add_variables("unmet", leavable.merge(when), NODE),
    )


def _dated(study: Study, key: list[str]) -> list[str]:
    return [*key, "period"] if study.settings.phased else key


def _open_lanes(study: Study, when: Frame) -> Frame:
    """Return each lane in each period and scenario, unless its source cannot fill a wagon then."""
    lanes = expand.lanes(study)
    rows = lanes.assign(lane=np.arange(len(lanes))).merge(when)
    if not (by_rail := expand.needs_wagons(study, lanes)).any():
        return rows
    small = expand.small_sources(study)
    is_small = rows.rename({"from": "site"}).isin(small[~small["gains"]], NODE)
    return rows[~(by_rail[rows["lane"]] & is_small)]


def _windows(study: Study, plants: Frame) -> Frame:
    """Return a row for each facility in each period in which it may stand."""
    rows = plants.merge(expand.periods(study))
    return rows[(rows["first_period"] <= rows["period"]) & (rows["period"] <= rows["last_period"])]


def _bounded(study: Study, plants: Frame, intake: Frame) -> Frame:
    """Bound each facility's modules by the number that could ever be filled."""
    plant = intake.find(plants, FACILITY)
    in_a_period, ever = np.zeros(len(plants)), np.zeros(len(plants))
    np.maximum.at(in_a_period, plant, intake["most_tonnes"])
    np.maximum.at(ever, plant, intake.totals([*FACILITY, "scenario"], intake["most_tonnes"]))
    needed = np.fmax(in_a_period / plants["capacity"], ever / plants["lifetime_capacity"])
    least = np.where(plants["status"] == "open", plants["modules_today"], 1)
    useful = np.where(plants["most_tonnes"] == 0, least, np.fmax(np.ceil(needed), least))
    if study.held:
        useful = np.array(
            [study.held.get(key, Build(1)).modules for key in rows_of(plants, *FACILITY)]
        )
    return plants.assign(
        least_modules=least,
        most_modules=np.minimum(plants["max_modules"], useful),
        most_tonnes=np.minimum(plants["most_tonnes"], in_a_period),
    )


def _add_facilities(builder: Builder, study: Study, plants: Frame) -> tuple[Frame, Frame]:
    """Add the variables of what is built, and return the facilities and their stages."""
    rows = _windows(study, plants) if study.settings.phased else plants
    key = _dated(study, FACILITY)
    built = builder.add_variables("built", rows, key, upper=1, integer=True)
    several = built[built["most_modules"] > 1]
    modules = builder.add_variables(
        "modules", several, key, upper=several["most_modules"], integer=True
    )
    modules_col = built.lookup(modules, key, "col", -1)
    built = built.assign(modules_col=np.where(modules_col < 0, built["col"], modules_col))
    if study.settings.phased:
        return built[built["period"] == built["last_period"]].drop("period"), built
    return built, _windows(study, built)


def _add_production(builder: Builder, recipes: Frame, processing: Frame) -> tuple[Frame, Frame]:
    """Add production, which is yield x input less what is left to become the rest."""
    recipe = [*FACILITY, "input", "output"]
    fed = processing[[*FACILITY, "material", *WHEN, "col"]].rename({"material": "input"})
    making = recipes[recipes["output"] != ""].merge(fed)
    optional = making[making["rest"] != ""].rename({"col": "input_col"})
    left = builder.add_variables("unrecovered", optional, [*recipe, *WHEN])
    terms = (
        term(making, making["yield"]).assign(material=making["output"]),
        term(left, -1).assign(material=left["output"]),
        term(left, 1).assign(material=left["rest"]),
    )
    columns = [*recipe, "material", *WHEN, "col", "coefficient"]
    return left, Frame.concat(*terms)[columns]


def _on_hand(study: Study, availability: Availability, gains: Frame, when: Frame) -> Frame:
    """Return the most that each site can have: its own gains and, with a store, earlier ones."""
    stores = expand.storage(study)
    nodes = expand.nodes(expand.origins(study), stores).merge(when)
    tonnes = nodes.lookup(gains.sum(NODE, "tonnes"), NODE, "tonnes", 0)
    periods = study.settings.periods
    so_far = tonnes.reshape(-1, periods, len(when) // periods).cumsum(axis=1).ravel()
    so_far[nodes.isin(expand.destinations(study), expand.NODE)] = np.inf
    tonnes = np.where(nodes.isin(stores, expand.NODE), so_far, tonnes)
    return nodes.assign(tonnes=np.minimum(tonnes, availability.of(nodes)))


def _require_bounds(names: TableNames, facilities: Frame, stores: Frame) -> None:
    """Refuse a candidate with no bound, since the row that keeps it empty needs one."""
    reason = "nothing else limits it (purchases have no max, or recipes form a loop)"
    problems = []
    is_endless = np.isinf(facilities["most_modules"])
    is_endless |= np.isinf(facilities["most_tonnes"]) & (facilities["status"] == "candidate")
    for plant in facilities[is_endless].records():
        column = "max_modules" if np.isinf(plant["most_modules"]) else "capacity"
        message = f"'{plant['technology']}' at '{plant['site']}' has no {column}, and {reason}."
        fix = f"Give it a finite {column} here or in {names.phrase('technologies')}."
        problems.append(names.problem("facilities", plant["row"], column, message, fix))
    gated = stores.merge(facilities[[*FACILITY, "status"]].rename({"technology": "needs"}))
    unlimited = np.isinf(gated["most_tonnes"]) & np.isinf(gated["capacity"])
    endless = gated[unlimited & (gated["status"] == "candidate")]
    for stock in endless.split(["row"]):
        row, materials = stock["row"][0], dict.fromkeys(stock["material"])
        message = f"The stock of {listing(materials)} has no capacity, and {reason}."
        problems.append(
            Problem(names.label("storage"), message, "Give a capacity.", int(row), "capacity")
        )
    if problems:
        raise InputError(problems)
