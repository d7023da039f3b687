"""Remedies for an infeasible study: edits to its cells, and the model that finds the least.

In the elastic model every limit may be violated at a price. The price is the limit's relative
change, so a large capacity gives way before a small one.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from geodata.arrays import Floats
from planner.errors import FORCED_OPEN_RULE, Change
from planner.formatting import round_safely
from planner.milp.program import Program
from planner.milp.search_data import MilpProblem, Structure
from planner.model.model import build_model
from planner.model.variables import FACILITY, STAGE
from planner.study import expand
from planner.study.columns import TABLES
from planner.study.frame import Frame, rows_of
from planner.study.study import ROWS_PER_PLOT, Study
from planner.study.variations import with_changes

_MISSING_LANE_PRICE = 2.0
_UNTIMELY_PRICE = 0.5
_OUTLET_PRICE = 100.0
_HEADROOM = 100  # how far a limit on purchases may give way before the plants' bounds hold it back
_AT = "'{technology}' at '{site}'"
_STOCK = "'{material}' at '{site}'"


@dataclass(frozen=True)
class Remedy:
    """Changes that together give a plan, what they touch, and the kinds of limit that they use."""

    changes: tuple[Change, ...]
    subjects: tuple[str, ...]
    kinds: frozenset[str]


class ElasticModel:
    """A study with every missing lane and outlet added, and one slack for each limit's cell."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._additions = {"lanes": _missing_lanes(study), "markets": _missing_outlets(study)}
        widened = with_changes(study, [*self._additions["lanes"], *self._additions["markets"]])
        always = widened.facilities.assign(first_period=1.0, last_period=np.nan)
        self._model = build_model(replace(widened, facilities=always), headroom=_HEADROOM)
        v, blocks = self._model.variables, self._model.constraint_blocks
        uses = Frame.concat(v.processing, v.stock.rename({"needs": "technology"}))
        self._untimely = _untimely(study, uses)
        if block := blocks.get("min_throughput"):
            # It is not owed outside the periods that the study gave.
            excused = _untimely(study, block.labels.assign(col=np.r_[block.span]))["col"]
            self._model.program.rows.lower[excused] = -np.inf
        self._tonnes = max(v.given()["tonnes"].sum() / len(v.when), 1.0)
        flows = {"lanes": v.shipments, "markets": v.trades}
        self._added = {table: rows[rows["row"] < 0] for table, rows in flows.items()}
        self._rows = {
            name: blocks[name].labels.assign(constraint=np.r_[blocks[name].span]).to_pandas()
            for name in _LIMITS
            if name in blocks
        }

    def problem(self, banned: Collection[str]) -> MilpProblem:
        """Return the problem of the least change that uses none of the `banned` kinds."""
        program = self._model.program
        price, upper = np.zeros(program.size), program.upper.copy()
        for name, factor in (("lanes", _MISSING_LANE_PRICE), ("markets", _OUTLET_PRICE)):
            price[self._added[name]["col"]] = factor / self._tonnes
            upper[self._added[name]["col"]] = 0 if name in banned else np.inf
        price[self._untimely["col"]] = _UNTIMELY_PRICE / self._tonnes
        upper[self._untimely["col"]] = 0 if "periods" in banned else np.inf
        slacks, prices = [program.rows.matrix], [price]
        for name, rows in self._rows.items():
            rows = rows[[_kind(name, row) not in banned for row in rows["row"]]]
            cells, _ = pd.factorize(rows["row"])
            capped = np.isfinite(program.rows.upper[rows["constraint"]])
            entries = self._unit(name, rows) * np.where(capped, -1, 1)
            shape = (len(program.rows), cells.max(initial=-1) + 1)
            slacks.append(sparse.csr_array((entries, (rows["constraint"], cells)), shape))
            prices.append(1 / self._size(name, rows.drop_duplicates("row")))
        cost = np.concatenate(prices)
        extra = len(cost) - program.size
        widened = Program(
            np.zeros(len(cost)),
            replace(program.rows, matrix=sparse.hstack(slacks, format="csr")),
            np.append(program.lower, np.zeros(extra)),
            np.append(upper, np.full(extra, np.inf)),
            np.append(program.integer, np.zeros(extra, dtype=bool)),
        )
        return MilpProblem(widened, cost[:, None], Structure.none(len(cost)))

    def remedy(self, solution: Floats) -> Remedy:
        """Return the changes that a solution of `problem` amounts to."""
        x = solution[: self._model.program.size]
        excess = self._model.program.rows.violation(x)
        edits: list[tuple[str, str, Change]] = []
        for name, rows in self._rows.items():
            rows = rows.assign(excess=excess[rows["constraint"]], unit=self._unit(name, rows, x))
            if name == "min_recovery":
                # The facilities that share a recipe can share its shortfall too.
                shared = ["excess", "unit"]
                rows[shared] = rows.groupby(["row", *expand.WHEN])[shared].transform("sum")
            rows = rows[rows["excess"] > 1e-6].assign(needed=lambda r: r["excess"] / r["unit"])
            worst = rows.sort_values("needed", ascending=False).drop_duplicates("row")
            for row in worst.sort_values("row").to_dict("records"):
                subject = _LIMITS[name].subject.format_map(row)
                changes = self._changes(name, row, subject, x)
                edits += [(_kind(name, row["row"]), subject, change) for change in changes]
        for name, added in self._added.items():
            for row in pd.unique(added["row"][x[added["col"]] > 1e-6]):
                subject = "a missing lane" if name == "lanes" else "a missing outlet"
                edits.append((name, subject, self._additions[name][-1 - row]))
        edits += self._longer_periods(x)
        return Remedy(
            tuple(change for _, _, change in edits),
            tuple(dict.fromkeys(subject for _, subject, _ in edits)),
            frozenset(kind for kind, _, _ in edits),
        )

    def _longer_periods(self, x: Floats) -> Iterator[tuple[str, str, Change]]:
        for rows in self._untimely[x[self._untimely["col"]] > 1e-6].split(["row"]):
            plant, periods = next(rows.records()), rows["period"]
            subject = f"the periods of {_AT.format_map(plant)}"
            for column, period, is_needed, action in (
                ("first_period", periods.min(), periods.min() < plant["first_period"], "sooner"),
                ("last_period", periods.max(), periods.max() > plant["last_period"], "longer"),
            ):
                if is_needed:
                    action = f"Let {_AT.format_map(plant)} stand {action}"
                    cell = self._study, "facilities", plant["row"], column
                    yield "periods", subject, set_cell(*cell, float(period), action)

    def _unit(self, name: str, rows: pd.DataFrame, x: Floats | None = None) -> Floats:
        """Return how far each row moves per unit of its cell: at `x`, or else roughly."""
        if name.startswith("rule"):
            unit = rows["base"]
        elif name in ("capacity", "lifetime_capacity"):
            unit = 1 if x is None else np.maximum(x[rows["modules_col"]], 1)
        elif name == "min_recovery":
            unit = rows["yield"] * (self._tonnes if x is None else x[rows["input_col"]])
        else:
            unit = 1
        return np.full(len(rows), unit, dtype=float)

    def _size(self, name: str, cells: pd.DataFrame) -> Floats:
        limit = _LIMITS[name]
        if limit.becomes is not None:
            return np.ones(len(cells))
        in_tonnes = np.full(len(cells), name != "max_technologies")
        if name.startswith("rule"):
            in_tonnes = ((cells["what"] != "built") & (cells["share_of"] == "")).to_numpy()
        value = cells[limit.column].to_numpy(float)
        return np.where(value > 0, value, np.where(in_tonnes, self._tonnes, 1))

    def _changes(self, name: str, row: dict[str, Any], subject: str, x: Floats) -> list[Change]:
        limit = _LIMITS[name]
        if name == "group":
            plants = self._model.variables.facilities
            in_group = (plants["site"] == row["site"]) & (plants["group"] == row["group"])
            built = plants[in_group & (x[plants["col"]] > 0.5)]
            action = f"Lift {subject}"
            return [
                set_cell(self._study, "facilities", number, "group", f"{technology} alone", action)
                for number, technology in rows_of(built[1:], "row", "technology")
            ]
        cell = self._study, limit.table, row["row"], limit.column
        if name == "closed" and (
            why := self._study.ruled_out.get((row["site"], row["technology"]))
        ):
            text = f"Relax [screening], which rules out {_AT.format_map(row)}. {why}"
            return [replace(set_cell(*cell, "candidate", ""), text=text)]
        if limit.becomes is not None:
            argument = "`closed=`" if limit.raises else "`opened=`"
            action = f"Undo {subject} (by its status, or by {argument})"
            return [set_cell(*cell, limit.becomes, action)]
        old = row[limit.column]
        new = round_safely(old + row["needed"] * (1 if limit.raises else -1), up=limit.raises)
        action = f"{'Raise' if limit.raises else 'Lower'} {subject} from {cell_text(old)}"
        change = set_cell(*cell, max(new, 0), action)
        is_forced = name == "rule_min" and row["rule"].startswith(FORCED_OPEN_RULE)
        return [replace(change, text=f"Drop {row['rule']}.") if is_forced else change]


def cell_text(value: str | float) -> str:
    """Format a value as it can be typed into a cell."""
    if isinstance(value, str):
        return value
    return np.format_float_positional(value, 12, unique=False, fractional=False, trim="-")


def set_cell(
    study: Study, table: str, row: int, column: str, value: str | float, action: str
) -> Change:
    """Return the change that sets one cell. `action` opens its sentence."""
    edit = f"clear {column}" if value == "" else f"set {column} to {cell_text(value)}"
    file = study.names.label(table)
    if row >= ROWS_PER_PLOT:  # An edit to the row without a site would change every plot.
        plant, general = study.facilities.loc[row], int(row) % ROWS_PER_PLOT
        filled = {name: cell for name, cell in plant.dropna().items() if cell != ""}
        text = (
            f"{action}: in {file}, copy row {general} for the site '{plant['site']}', and {edit}."
        )
        return Change(file, None, tuple((filled | {column: value}).items()), text)
    source, source_row = study.names.origin(table, row)
    if source == file:
        return Change(
            file, int(row), ((column, value),), f"{action}: in {file}, row {row}, {edit}."
        )
    # A register is not edited. A row of the study's own table amends it.
    key = study.table(table).loc[row, list(TABLES[table].key)].dropna()
    names = " and ".join(f"'{cell_text(cell)}'" for cell in key if cell != "")
    text = f"{action}: in {file}, add a row for {names} ({source}, row {source_row}), and {edit}."
    if table == "facilities":
        return Change(file, None, (*key.items(), (column, value)), text)
    return Change(file, int(row), ((column, value),), text)


def add_lane(study: Study, start: str, end: str, material: str) -> Change:
    """Return the change that adds a lane, whose real length only the user knows."""
    cells = (("from", start), ("to", end), ("material", material), ("km", 0), ("people", 0))
    lanes = study.names.phrase("lanes")
    text = f"Add a lane from '{start}' to '{end}' for '{material}' to {lanes}, with its km."
    return Change(study.names.label("lanes"), None, cells, text)


def add_outlet(study: Study, material: str, site: str = "") -> Change:
    """Return the change that adds a market for a material, at a site or wherever it arises."""
    where = f"site {site}, " if site else ""
    recipes, markets = study.names.phrase("recipes"), study.names.phrase("markets")
    text = (
        f"Give '{material}' an outlet: a row in {recipes} for a technology that accepts it, or "
        f"a row in {markets} with {where}material {material}, direction sell and a price "
        "(negative for a gate fee)."
    )
    cells = (("site", site), ("material", material), ("direction", "sell"), ("price", 0))
    return Change(study.names.label("markets"), None, cells, text)


class _Limit(NamedTuple):
    """The cell that a family of constraints comes from, and how to change and name it."""

    table: str
    column: str
    raises: bool
    subject: str
    becomes: str | None = None  # for a limit that is not a number


_LIMITS = {
    "rule_min": _Limit("rules", "min", False, "the min of the rule '{rule}'"),
    "rule_max": _Limit("rules", "max", True, "the max of the rule '{rule}'"),
    "market_min": _Limit("markets", "min", False, "the least '{material}' to {direction}"),
    "market_max": _Limit("markets", "max", True, "the most '{material}' to {direction}"),
    "capacity": _Limit("facilities", "capacity", True, f"the capacity of {_AT}"),
    "lifetime_capacity": _Limit(
        "facilities", "lifetime_capacity", True, f"the lifetime capacity of {_AT}"
    ),
    "min_throughput": _Limit(
        "facilities", "min_throughput", False, f"the least throughput of {_AT}"
    ),
    "min_recovery": _Limit(
        "recipes", "min_recovery", False, "the least recovery of '{output}' by '{technology}'"
    ),
    "storage_capacity": _Limit("storage", "capacity", True, f"the room for {_STOCK}"),
    "final_stock": _Limit("storage", "final_max", True, f"the most final stock of {_STOCK}"),
    "max_technologies": _Limit(
        "sites", "max_technologies", True, "the most technologies at '{site}'"
    ),
    "open": _Limit("facilities", "status", False, f"{_AT} being forced open", "candidate"),
    "closed": _Limit("facilities", "status", True, f"{_AT} being closed", "candidate"),
    "group": _Limit("facilities", "group", True, "the one technology of '{group}' at '{site}'", ""),
}


def _kind(name: str, row: int) -> str:
    """Name the kind of a limit. Each rule or market is its own kind, but capacities are one."""
    return f"{name} {row}" if name.startswith(("rule", "market")) else name


def _untimely(study: Study, rows: Frame) -> Frame:
    """Return the rows outside their facility's periods, each with the facility's `row`."""
    plants = expand.facilities(study)[[*FACILITY, "row", "first_period", "last_period"]]
    rows = rows[[*STAGE, "col"]].merge(plants)
    return rows[(rows["period"] < rows["first_period"]) | (rows["period"] > rows["last_period"])]


def _missing_lanes(study: Study) -> list[Change]:
    # With a region, a listed lane would replace the computed ones of its pair.
    hauls = expand.unlisted_hauls(study) if study.settings.region else expand.hauls(study)
    absent = hauls[~hauls.isin(expand.dependable_lanes(study), list(hauls))]
    return [add_lane(study, *haul.values()) for haul in absent.records()]


def _missing_outlets(study: Study) -> list[Change]:
    markets, stores = study.written["markets"], study.written["storage"]
    selling = set(rows_of(markets[markets["direction"] == "sell"], *expand.NODE))
    # A market without a site does not reach stock that was there from the start.
    stocked = rows_of(expand.nodes(stores[stores["initial"] > 0]), *expand.NODE)
    places = [*(("", name) for name in study.materials["material"]), *stocked]
    return [add_outlet(study, name, site) for site, name in places if (site, name) not in selling]
