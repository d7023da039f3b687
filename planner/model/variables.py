"""The decisions of the model, and the amounts that follow from them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geodata.inputs.problems import InputError, Problem, listing
from planner.model.availability import Availability
from planner.model.builder import Builder, term
from planner.study import expand, network
from planner.study.expand import WHEN
from planner.study.study import Study
from planner.study.table_names import TableNames

FACILITY = ["site", "technology"]
NODE = ["site", "material", *WHEN]
LANE = ["from", "to", "route", "material"]


@dataclass(frozen=True, eq=False)
class Variables:
    """Labelled variables: each frame has the study's data for them, and their `col`."""

    study: Study
    when: pd.DataFrame  # every period of every scenario
    supply: pd.DataFrame
    on_hand: pd.DataFrame  # the most `tonnes` that a site can have, to ship or to keep
    sites: pd.DataFrame  # whether a site with a fixed cost is used
    facilities: pd.DataFrame  # whether it is built; `modules_col` counts its modules
    operation: pd.DataFrame  # no variables: each facility in each period, with `most_tonnes`
    processing: pd.DataFrame
    unrecovered: pd.DataFrame  # output that is left to become its rest
    production: pd.DataFrame  # terms: what each recipe row makes
    shipments: pd.DataFrame
    stock: pd.DataFrame
    shortage: pd.DataFrame
    trades: pd.DataFrame

    def amounts(self) -> dict[str, pd.DataFrame]:
        """The terms of each amount at a site, which balances and rules are made of."""
        moved = ["material", *WHEN, "col"]
        stock, shortage = term(self.stock[[*NODE, "col"]]), term(self.shortage[[*NODE, "col"]])
        trades = term(self.trades[[*NODE, "direction", "col"]])
        return {
            "shipped": term(self.shipments[["from", *moved]].rename(columns={"from": "site"})),
            "arrived": term(self.shipments[["to", *moved]].rename(columns={"to": "site"})),
            "processed": term(self.processing[[*NODE, "technology", "col"]]),
            "produced": self.production,
            "sold": trades[trades["direction"] == "sell"],
            "bought": trades[trades["direction"] == "buy"],
            "stored": stock,
            "opening": self._carried(stock),
            "owed": shortage,
            "owed_before": self._carried(shortage),
        }

    def given(self) -> pd.DataFrame:
        """The `tonnes` that are at a site whatever the plan: supply and initial stock."""
        initial = self.stock[self.stock["initial"] > 0]
        parts = [self.supply, initial.assign(tonnes=initial["initial"])]
        tonnes = pd.concat([part[[*NODE, "tonnes"]] for part in parts])
        return tonnes.groupby(NODE, sort=False, as_index=False).sum()

    def _carried(self, terms: pd.DataFrame) -> pd.DataFrame:
        terms = terms[terms["period"] < self.study.settings.periods]
        return terms.assign(period=terms["period"] + 1)


def add_variables(builder: Builder, study: Study, *, headroom: float = 1) -> Variables:
    """Declare every decision. Bounds allow for `headroom` times the most that can be bought.

    Raises:
        InputError: if a candidate's throughput or stock has no bound.
    """
    futures = expand.scenarios(study)[["scenario"]]
    when = expand.periods(study).merge(futures, how="cross")
    supply, recipes, plants = expand.supply(study), expand.recipes(study), expand.facilities(study)
    stores = expand.storage(study).merge(futures, how="cross")
    trades = network.trades(study).merge(futures, how="cross")

    sizes = plants[["capacity", "lifetime_capacity"]].min(axis=1)
    plants["most_tonnes"] = sizes.where(sizes == 0, sizes * plants["max_modules"])
    buying = trades[trades["direction"] == "buy"]
    outside = [
        supply,
        stores.assign(tonnes=stores["initial"]),
        buying.assign(tonnes=buying["max"] * headroom),
    ]
    availability = Availability(
        study.materials["material"],
        when,
        pd.concat([part[["material", *WHEN, "tonnes"]] for part in outside]),
        recipes.merge(plants[FACILITY].assign(tonnes=plants["most_tonnes"])),
        can_store=not stores.empty,
    )

    inputs = recipes.groupby([*FACILITY, "input"], sort=False, as_index=False)
    inputs = inputs[["cost", "co2", "env_cost"]].sum().rename(columns={"input": "material"})
    processing = builder.add_variables(
        "processed", inputs.merge(when, how="cross"), [*FACILITY, "material", *WHEN]
    )
    reach = processing[[*FACILITY, *WHEN]].assign(most_tonnes=availability.of(processing))
    reach = reach.groupby([*FACILITY, *WHEN], sort=False, as_index=False).sum()
    facilities = _add_facilities(builder, plants, reach)
    operation = facilities.drop(columns="most_tonnes").merge(when, how="cross")
    operation = operation.merge(reach, how="left").fillna({"most_tonnes": 0})
    unrecovered, production = _add_production(builder, recipes, processing)

    sites = study.sites.rename_axis("row").reset_index()
    sites = sites[(sites["fixed_cost"] > 0) & sites["site"].isin(plants["site"])]
    lanes = expand.lanes(study, network.hauls(study))
    fed = processing[["material", *FACILITY, *WHEN]].rename(columns={"material": "input"})
    fed["tonnes"] = np.minimum(
        availability.of(processing), fed[FACILITY].merge(facilities, how="left")["most_tonnes"]
    )
    on_hand = _on_hand(study, availability, [*outside, _most_made(recipes, fed)], when)
    stores["most_tonnes"] = stores[NODE].merge(on_hand, how="left")["tonnes"].to_numpy()
    _require_bounds(study.names, facilities, stores)
    return Variables(
        study=study,
        when=when,
        supply=supply,
        on_hand=on_hand,
        sites=builder.add_variables("site_used", sites, ["site"], upper=1, integer=True),
        facilities=facilities,
        operation=operation,
        processing=processing,
        unrecovered=unrecovered,
        production=production,
        shipments=builder.add_variables("shipped", lanes.merge(when, how="cross"), [*LANE, *WHEN]),
        stock=builder.add_variables("stock", stores, NODE),
        shortage=builder.add_variables("shortage", stores[stores["shortage_cost"].notna()], NODE),
        trades=builder.add_variables("traded", trades, ["direction", "market_site", *NODE]),
    )


def _add_facilities(builder: Builder, plants: pd.DataFrame, reach: pd.DataFrame) -> pd.DataFrame:
    """No plan gains from more modules than could ever be filled, so their number is bounded."""
    by_scenario = reach.groupby([*FACILITY, "scenario"])["most_tonnes"].agg(["max", "sum"])
    peaks = plants[FACILITY].join(by_scenario.groupby(FACILITY).max(), on=FACILITY).fillna(0)
    needed = pd.concat(
        [peaks["max"] / plants["capacity"], peaks["sum"] / plants["lifetime_capacity"]], axis=1
    )
    useful = np.ceil(needed.max(axis=1).fillna(1)).clip(lower=1).mask(plants["most_tonnes"] == 0, 1)
    plants = plants.assign(
        most_modules=np.minimum(plants["max_modules"], useful),
        most_tonnes=np.minimum(plants["most_tonnes"], peaks["max"]),
    )
    facilities = builder.add_variables("built", plants, FACILITY, upper=1, integer=True)
    several = facilities[facilities["most_modules"] > 1]
    modules = builder.add_variables(
        "modules", several, FACILITY, upper=several["most_modules"], integer=True
    )
    facilities["modules_col"] = facilities["col"]
    facilities.loc[several.index, "modules_col"] = modules["col"].to_numpy()
    return facilities


def _add_production(
    builder: Builder, recipes: pd.DataFrame, processing: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Output is yield x input, less what is left to become the rest."""
    recipe = [*FACILITY, "input", "output"]
    fed = processing[[*FACILITY, "material", *WHEN, "col"]].rename(columns={"material": "input"})
    making = recipes[recipes["output"] != ""].merge(fed)
    optional = making[making["rest"] != ""].rename(columns={"col": "input_col"})
    left = builder.add_variables("unrecovered", optional, [*recipe, *WHEN])
    terms = (
        term(making, making["yield"]).assign(material=making["output"]),
        term(left, -1).assign(material=left["output"]),
        term(left, 1).assign(material=left["rest"]),
    )
    columns = [*recipe, "material", *WHEN, "col", "coefficient"]
    return left, pd.concat([part[columns] for part in terms], ignore_index=True)


def _most_made(recipes: pd.DataFrame, fed: pd.DataFrame) -> pd.DataFrame:
    rows = recipes[recipes["yield"] > 0].merge(fed)
    made = pd.concat([rows.assign(material=rows[column]) for column in ("output", "rest")])
    return made.assign(tonnes=made["tonnes"] * made["yield"])[made["material"] != ""]


def _on_hand(
    study: Study, availability: Availability, gains: list[pd.DataFrame], when: pd.DataFrame
) -> pd.DataFrame:
    """A site has what it gains by itself. With a store it may also have what came before."""
    place = ["site", "material"]
    stores = study.storage[place].drop_duplicates().assign(stores=True)
    nodes = pd.concat([network.origins(study), stores[place]]).drop_duplicates()
    nodes = nodes.merge(stores, how="left").merge(when, how="cross")
    nodes = nodes.merge(network.destinations(study).assign(receives=True), how="left")
    own = pd.concat([gain[[*NODE, "tonnes"]] for gain in gains]).groupby(NODE)["tonnes"].sum()
    tonnes = nodes.join(own, on=NODE)["tonnes"].fillna(0).astype(float)
    series = [nodes[column] for column in (*place, "scenario")]
    endless = np.isinf(tonnes).groupby(series).cummax() | nodes["receives"].notna()
    so_far = tonnes.where(np.isfinite, 0).groupby(series).cumsum().mask(endless, np.inf)
    tonnes = tonnes.mask(nodes["stores"].notna(), so_far)
    return nodes[NODE].assign(tonnes=np.minimum(tonnes, availability.of(nodes)))


def _require_bounds(names: TableNames, facilities: pd.DataFrame, stores: pd.DataFrame) -> None:
    """An unbuilt facility is kept empty by a row that needs the most it could otherwise hold."""
    reason = "nothing else limits it (purchases have no max, or recipes form a loop)"
    problems = []
    for plant in facilities.itertuples():
        if np.isinf(plant.most_modules):
            column = "max_modules"
        elif np.isinf(plant.most_tonnes) and plant.status == "candidate":
            column = "capacity"
        else:
            continue
        message = f"'{plant.technology}' at '{plant.site}' has no {column}, and {reason}."
        fix = f"Give it a finite {column} here or in {names.phrase('technologies')}."
        problems.append(Problem(names.label("facilities"), message, fix, plant.row, column))
    gated = stores.merge(facilities[[*FACILITY, "status"]].rename(columns={"technology": "needs"}))
    unlimited = np.isinf(gated["most_tonnes"]) & np.isinf(gated["capacity"])
    endless = gated[unlimited & (gated["status"] == "candidate")]
    for row, materials in endless.groupby("row")["material"]:
        message = f"The stock of {listing(materials.unique())} has no capacity, and {reason}."
        problems.append(
            Problem(names.label("storage"), message, "Give a capacity.", int(row), "capacity")
        )
    if problems:
        raise InputError(problems)
