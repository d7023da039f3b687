"""What a study's `[screening]` said of its candidates, kept for the runs that applied it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd
from duckdb import DuckDBPyConnection as Connection

from planner.designs import Facility
from warehouse.tables.screen import VERDICT_WARNINGS, VERDICTS


@dataclass(frozen=True)
class Verdicts:
    """Why each candidate fails, or "" if it passes. The id is None if nothing was screened."""

    screening_id: str | None = None
    reasons: Mapping[Facility, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def ruled_out(self) -> dict[Facility, str]:
        """The candidates that fail, with the reasons."""
        return {facility: text for facility, text in self.reasons.items() if text}


def save_verdicts(con: Connection, verdicts: Verdicts) -> None:
    """Store them unless they are there already."""
    key = {"screening_id": verdicts.screening_id}
    if verdicts.screening_id and not VERDICTS.has(con, **key):
        rows = [(*facility, text) for facility, text in verdicts.reasons.items()]
        VERDICTS.insert(con, pd.DataFrame(rows, columns=["site", "technology", "reasons"]), **key)
        VERDICT_WARNINGS.insert(con, pd.DataFrame({"text": verdicts.warnings}), **key)


def load_verdicts(con: Connection, screening_id: str | None) -> Verdicts:
    """Those that are stored under an id, or else none."""
    if screening_id is None or (rows := VERDICTS.select(con, screening_id=screening_id)).empty:
        return Verdicts()
    return Verdicts(
        screening_id,
        {(row.site, row.technology): row.reasons for row in rows.itertuples()},
        tuple(VERDICT_WARNINGS.select(con, screening_id=screening_id)["text"]),
    )
