"""Time `hazplan needs` on Ohio with its routes ready: `python -m benchmarks.needs`."""

import tempfile
from pathlib import Path

from benchmarks.region_speed import timed

STUDY = Path(__file__).parents[2] / "shared" / "regions" / "ohio" / "study-needs"
MOST_S = 15


def main() -> None:
    """Find the routes first, so that only the assessment is timed."""
    with tempfile.TemporaryDirectory() as results:
        timed("refresh", STUDY, "--results", results)
        cost = timed("needs", STUDY, "--results", results)
    print(f"needs: {cost}")
    if cost.seconds >= MOST_S:
        raise SystemExit(f"It should take under {MOST_S} s.")


if __name__ == "__main__":
    main()
