"""The registry of analyses, which finds each one by its folder `flows/analyses/NAME/`.

`NAME_tables.py` declares the `KIND`. Every command that writes to the warehouse loads it, so it
must load no slow library. `NAME_report.py` is loaded only to show an analysis. It has the
`SECTION` of the report, `terminal_text`, and optionally `analyses_for_report` and
`layers_for_export`.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from importlib import import_module
from pathlib import Path
from types import ModuleType

import pandas as pd

from geodata.errors import InputError, Problem
from planner.results import Analysis, Run
from warehouse.connection import Connection
from warehouse.queries import analyses, runs
from warehouse.tables.analyses import ANALYSIS_ID
from warehouse.tables.table import Layouts, SqlTable

Tables = Mapping[str, pd.DataFrame]
LoadRun = Callable[[int], Run]

_FOLDER = Path(__file__).with_name("analyses")
_NOT_SETTLED = "Some figures are not settled, because a search stopped too far from the best"
# How a warning began in the analyses that were stored without ranges. Its amount may be untrue.
_UNRANGED_WARNING = "The gap is large beside"


@dataclass(frozen=True, eq=False, kw_only=True)
class AnalysisKind:
    """What the warehouse must know of one kind of analysis.

    Attributes:
        name: The name of its folder and its command, with which its tables' names start.
        position: Its place among a report's sections. Lower numbers come first.
        layouts: By table, what one row is and its columns.
        distinct_by: The options that make two analyses of one plan answer different questions.
        ranged: For each table of differences between searches, the column that has a range.
        add_ranges: Works those differences out from the searches' totals and gaps.
        written_layers: Yields the name and rows of each layer that its command writes to a file,
            so that such a file is known as hazplan's even if it has no record of its checksum.
        stands_alone: Whether one that is about no run makes a report by itself. Its section must
            then read no plan, and round its own figures in `without_producer_names`.
        json_keys: Returns what its JSON has beside the tables.
    """

    name: str
    position: int
    layouts: Layouts
    distinct_by: tuple[str, ...] = ()
    ranged: Mapping[str, str] = field(default_factory=dict)
    add_ranges: Callable[[Analysis, LoadRun], Tables] = lambda analysis, _: analysis.tables
    written_layers: Callable[[Analysis], Iterable[tuple[str, pd.DataFrame]]] = lambda _: ()
    stands_alone: bool = False
    json_keys: Callable[[Analysis], Mapping[str, object]] = lambda _: {}

    @cached_property
    def tables(self) -> dict[str, SqlTable]:
        """The warehouse's tables, under their names in `Analysis.tables`."""
        return {
            name: SqlTable(f"{self.name}_{name}", doc, (ANALYSIS_ID, *columns))
            for name, (doc, columns) in self.layouts.items()
        }

    @property
    def report_module(self) -> ModuleType:
        return import_module(f"flows.analyses.{self.name}.{self.name}_report")

    def lacks_ranges(self, analysis: Analysis) -> bool:
        """Return whether an analysis has differences, and no range for any of them."""
        ranges = [
            analysis.tables[name].filter([f"{column}_low", f"{column}_high"])
            for name, column in self.ranged.items()
        ]
        return any(map(len, ranges)) and not any(rows.notna().any(axis=None) for rows in ranges)

    def settled(self, analysis: Analysis, load_run: LoadRun) -> Analysis:
        """Return the analysis with its ranges, and a warning if a difference has no figure."""
        tables = analysis.tables
        if self.lacks_ranges(analysis):
            tables = self.add_ranges(analysis, load_run)
        stale = (_UNRANGED_WARNING, _NOT_SETTLED)
        warnings = [text for text in analysis.warnings if not text.startswith(stale)]
        if any(
            math.isnan(row[column])
            and {row.get("status"), row.get("kept_status")}.isdisjoint(("no plan", "unbounded"))
            for name, column in self.ranged.items()
            for row in tables[name].to_dict("records")
        ):
            warnings.append(
                f"{_NOT_SETTLED} possible. Only their ranges are proven. Solve and ask again, "
                "with a smaller `gap=` or more time."
            )
        return replace(analysis, tables=tables, warnings=tuple(warnings))


@cache
def analysis_kinds() -> dict[str, AnalysisKind]:
    """Return every kind of analysis by name, in the order of a report's sections."""
    files = sorted(_FOLDER.glob("*/*_tables.py"))
    kinds = [import_module(f"flows.analyses.{file.parent.name}.{file.stem}").KIND for file in files]
    return {kind.name: kind for kind in sorted(kinds, key=lambda kind: kind.position)}


def analysis_tables() -> tuple[SqlTable, ...]:
    """Return the result tables of every kind of analysis."""
    return tuple(table for kind in analysis_kinds().values() for table in kind.tables.values())


def read_analysis(con: Connection, analysis_id: int) -> Analysis:
    """Return a stored analysis. One that an older release stored without ranges is given them."""
    name = analyses.kind_of(con, analysis_id)
    if (kind := analysis_kinds().get(name)) is None:
        message = f"It was made by `hazplan {name}`, which this version does not have."
        raise InputError([Problem(f"Analysis {analysis_id}", message, "Upgrade hazplan.")])
    analysis = analyses.load_analysis(con, analysis_id, kind.tables)
    if kind.lacks_ranges(analysis):
        return kind.settled(analysis, partial(runs.load_run, con))
    return analysis
