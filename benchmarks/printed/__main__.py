"""Solve a case as printed, on HiGHS: `python -m benchmarks.printed CASE GAP POINTS OUT`.

With 0 points, it writes the model's arrays to OUT instead, for another program to solve.
"""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.printed import aluminium, ortega, yu
from geodata.arrays import Floats
from planner.milp import ortools_interface
from planner.milp.program import Rows, typical_size
from planner.study.reader import read_study


def main(case: Path, gap: float, points: int, out: Path) -> None:
    """One point minimises the cost, or equal weights for aluminium. More trace the front."""
    paper = {"yu": yu, "aluminium": aluminium, "ortega": ortega}[case.name.split("-")[0]]
    algebra = paper.formulate(read_study(case))
    measures = np.array(list(algebra.objectives.values()), dtype=float)
    program = algebra.program(measures[0])

    def least(objective: Floats, limited: Floats | None = None, most: float = 0) -> Floats:
        rows = program.rows
        if limited is not None:
            unit = typical_size(limited)
            rows += Rows.of(limited[None] / unit, upper=(most + 1e-9 * abs(most)) / unit)
        posed = replace(program, cost=objective / typical_size(objective), rows=rows)
        return measures @ ortools_interface.solve(posed, gap=gap).x

    if points == 0:
        rows = program.rows
        arrays = {"lower": rows.lower, "upper": rows.upper, "most": program.upper}
        matrix = {name: getattr(rows.matrix, name) for name in ("data", "indices", "indptr")}
        np.savez(out, measures=measures, **arrays, **matrix)
        return
    if points == 1:
        found = [least(measures.mean(axis=0) if paper is aluminium else measures[0])]
    else:
        cost, risk = measures
        ends = least(risk, cost, least(cost)[0]), least(cost, risk, least(risk)[1])
        limits = np.linspace(ends[0][1], ends[1][1], points)[1:-1]
        augmented = cost + 1e-3 * risk / (ends[0][1] - ends[1][1])
        found = [ends[0], *(least(augmented, risk, most) for most in limits), ends[1]]
    out.write_text(json.dumps([dict(zip(algebra.objectives, row, strict=True)) for row in found]))


if __name__ == "__main__":
    main(Path(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3]), Path(sys.argv[4]))
