"""Time `--survive` beside a plain solve, with routes ready: `python -m benchmarks.survive`."""

import tempfile
from pathlib import Path

from benchmarks.region_speed import timed

REGIONS = Path(__file__).parents[2] / "shared" / "regions"
STUDIES = ("connecticut/study", "ohio/study-register")
MOST_TIMES = 5


def main() -> None:
    """Find the routes first, so that only the two solves are timed."""
    ratios = []
    for name in STUDIES:
        with tempfile.TemporaryDirectory() as results:
            where = REGIONS / name, "--results", results
            timed("refresh", *where)
            plain, surviving = timed("solve", *where), timed("solve", *where, "--survive")
        ratios.append(surviving.seconds / plain.seconds)
        print(f"{name}: plain {plain}, surviving {surviving}, {ratios[-1]:.1f} times as long")
    if max(ratios) > MOST_TIMES:
        raise SystemExit(f"It should take at most {MOST_TIMES} times as long.")


if __name__ == "__main__":
    main()
