"""A `burden` analysis written for a GIS or a spreadsheet."""

from pathlib import Path

from flows import destinations
from planner.report.exports.files import WRITERS
from planner.results import Analysis

_SUFFIXES = (".gpkg", ".xlsx", ".csv")


def check_destination(out: Path) -> None:
    """Refuse a name that cannot be written, before any work is done."""
    destinations.check_destination(out, _SUFFIXES, f"End the name with {', '.join(_SUFFIXES)}.")


def write_tables(analysis: Analysis, out: Path) -> None:
    """Every table that has rows. A CSV file has room for only those that add up to the risk."""
    suffix = out.suffix.lower()
    names = ("zones", "unplaced") if suffix == ".csv" else ("zones", *analysis.tables)
    tables = {name: analysis.tables[name] for name in names if len(analysis.tables[name])}
    with destinations.replacing(out) as draft:
        WRITERS[suffix](tables, draft)
