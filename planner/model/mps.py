"""Writing the model as an MPS file for other solvers, with readable names."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from planner.measures import MEASURES
from planner.milp.program import Program, Rows
from planner.model.builder import Block
from planner.model.model import Model
from planner.study.frame import rows_of

_LONGEST_NAME = 200


def write_mps(
    model: Model,
    weights: Mapping[str, float],
    limits: Mapping[str, float],
    destination: AbstractContextManager[Path],
) -> None:
    """Write free MPS, in the study's own units and without the search's cuts.

    Entering `destination` gives the path to write to, and leaving it publishes the file.
    """
    units = model.expected_units
    limited = [MEASURES.index(name) for name in limits]
    program = replace(
        model.program,
        cost=units @ np.array([weights.get(name, 0) for name in MEASURES]),
        rows=model.program.rows + Rows.of(units[:, limited].T, upper=list(limits.values())),
    )
    rows = [*_names(model.constraint_blocks), *(f"limit({name})" for name in limits)]
    with destination as path, path.open("w", encoding="ascii") as file:
        lines = _lines(program, list(_names(model.variable_blocks)), rows)
        file.writelines(f"{line}\n" for line in lines)


def _lines(program: Program, columns: list[str], rows: list[str]) -> Iterator[str]:
    """Yield the file's lines. OR-Tools' own six digits can make a tight model infeasible."""
    lower, upper = program.rows.lower, program.rows.upper
    kinds = np.select([lower == upper, lower > -np.inf, upper < np.inf], ["E", "G", "L"], "N")
    sides = np.where(kinds == "L", upper, lower)
    yield from ("NAME hazplan", "ROWS", " N  COST")
    yield from (f" {kind}  {row}" for kind, row in zip(kinds, rows, strict=True))
    yield "COLUMNS"
    yield from _entries(program, columns, rows)
    yield "RHS"
    for at in np.flatnonzero((kinds != "N") & (sides != 0)):
        yield f"    RHS  {rows[at]}  {float(sides[at])}"
    if len(ranged := np.flatnonzero((kinds == "G") & (upper < np.inf))):
        yield "RANGES"
        yield from (f"    RANGE  {rows[at]}  {float(upper[at] - lower[at])}" for at in ranged)
    yield "BOUNDS"
    # Readers differ on the bounds of an integer that states none.
    for name, low, high in zip(
        columns, program.lower.tolist(), program.upper.tolist(), strict=True
    ):
        if low:
            yield f" LO BOUND  {name}  {low}" if low > -np.inf else f" MI BOUND  {name}"
        yield f" UP BOUND  {name}  {high}" if high < np.inf else f" PL BOUND  {name}"
    yield "ENDATA"


def _entries(program: Program, columns: list[str], rows: list[str]) -> Iterator[str]:
    matrix = program.rows.matrix.tocsc()
    starts, row_of, values = (
        part.tolist() for part in (matrix.indptr, matrix.indices, matrix.data)
    )
    for is_whole, run in groupby(range(program.size), program.integer.__getitem__):
        if is_whole:
            yield "    MARKER  'MARKER'  'INTORG'"
        for at in run:
            yield f"    {columns[at]}  COST  {float(program.cost[at])}"
            for entry in range(starts[at], starts[at + 1]):
                yield f"    {columns[at]}  {rows[row_of[entry]]}  {values[entry]}"
        if is_whole:
            yield "    MARKER  'MARKER'  'INTEND'"


def _names(blocks: dict[str, Block]) -> Iterator[str]:
    seen: Counter[str] = Counter()
    for family, block in blocks.items():
        # A rule is better known by its name than by its row.
        key = ["rule" if k == "row" and "rule" in block.labels else k for k in block.key]
        for parts in rows_of(block.labels, *key):
            name = f"{family}({_plain(','.join(str(part) for part in parts if part != ''))})"
            seen[name] += 1
            yield name if seen[name] == 1 else f"{name}#{seen[name]}"


def _plain(text: str) -> str:
    letters = "".join(
        c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)
    )
    return re.sub(r"[^\w,.-]", "_", letters, flags=re.ASCII)[:_LONGEST_NAME]
