"""The model as a file for other solvers, with names that a reader can follow."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from planner.measures import MEASURES
from planner.milp import engine
from planner.milp.program import Rows
from planner.model.builder import Block
from planner.model.model import Model
from planner.study.frame import rows_of

_LONGEST_NAME = 200


def write_mps(
    model: Model, weights: Mapping[str, float], limits: Mapping[str, float], path: Path
) -> None:
    """Write free MPS, in the study's own units and without the search's cuts."""
    units = model.expected_units
    limited = [MEASURES.index(name) for name in limits]
    program = replace(
        model.program,
        cost=units @ np.array([weights.get(name, 0) for name in MEASURES]),
        rows=model.program.rows + Rows.of(units[:, limited].T, upper=list(limits.values())),
    )
    rows = [*_names(model.constraint_blocks), *(f"limit({name})" for name in limits)]
    path.write_text(engine.as_mps(program, list(_names(model.variable_blocks)), rows), "ascii")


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
