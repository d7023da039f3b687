"""Solve an MPS file with HiGHS to a gap, and print the objective: `from_mps FILE GAP`."""

import sys
from pathlib import Path

from ortools.math_opt.io.python import mps_converter
from ortools.math_opt.python import mathopt

if __name__ == "__main__":
    proto = mps_converter.mps_to_model_proto(Path(sys.argv[1]).read_text())
    wanted = mathopt.SolveParameters(relative_gap_tolerance=float(sys.argv[2]))
    model = mathopt.Model.from_model_proto(proto)
    print(mathopt.solve(model, mathopt.SolverType.HIGHS, params=wanted).objective_value())
