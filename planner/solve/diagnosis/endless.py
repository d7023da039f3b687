"""Loops of buying and selling that improve an objective without end."""

from collections.abc import Iterator

import numpy as np

from planner.errors import Change
from planner.milp.program import Floats, Program, Rows
from planner.milp.structure import Structure
from planner.milp.task import Problem
from planner.model.model import Model
from planner.solve.diagnosis.changes import set_cell


def rays(model: Model, capped: list[int]) -> Problem:
    """Directions in which any plan can be continued for ever, without the `capped` market rows."""
    program, rows, trades = model.program, model.program.rows, model.variables.trades
    upper = np.where(program.integer, 0, np.inf)
    upper[trades["col"][np.isin(trades["row"], capped)]] = 0
    lower_rows = np.where(np.isfinite(rows.lower), 0, -np.inf)
    cone = Rows(rows.matrix, lower_rows, np.where(np.isfinite(rows.upper), 0, np.inf))
    # With the tonnes summing to 1, the best direction is a single loop.
    cone += Rows.of(np.ones((1, program.size)), upper=1)
    directions = Program(program.cost, cone, program.lower, upper, program.integer).relaxed()
    return Problem(directions, model.expected_units, Structure.none(program.size))


def name_loop(model: Model, ray: Floats) -> tuple[str, Change | None]:
    """The loop in words, and a cap on one of its markets."""
    trades = model.variables.trades
    trades = trades[ray[trades["col"]] > 1e-9].to_pandas().sort_values("direction")
    text = ", ".join(dict.fromkeys(_steps(model, ray)))
    if trades.empty:
        return text, None
    first = trades.iloc[0]
    action = f"Limit what there is to {first['direction']} of '{first['material']}', for example"
    most = max(first["min"], float(np.ceil(model.variables.given()["tonnes"].sum())), 1)
    return text, set_cell(model.study, "markets", first["row"], "max", most, action)


def _steps(model: Model, ray: Floats) -> Iterator[str]:
    v = model.variables
    files = {table: model.study.names.label(table) for table in ("markets", "storage")}
    trade = "'{material}' at '{site}' for {price:g} ({markets}, row {row})"
    for rows, words in (
        (v.trades[v.trades["direction"] == "buy"], f"buy {trade}"),
        (v.shipments, "haul '{material}' from '{from}' to '{to}'"),
        (v.processing, "process '{material}' by '{technology}' at '{site}'"),
        (v.stock, "store '{material}' at '{site}'"),
        (v.trades[v.trades["direction"] == "sell"], f"sell {trade}"),
        (v.shortage, "deliver it late or never at '{site}' ({storage}, row {row})"),
    ):
        for row in rows[ray[rows["col"]] > 1e-9].records():
            yield words.format_map(row | files)
