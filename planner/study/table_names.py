"""What messages call a table. The code says `sites.csv`, whatever holds the user's sites."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from geodata.inputs.problems import Problem
from planner.study.columns import TABLES

# Neither a user's name in quotes, nor the end of a path, nor another file's name.
CSV_NAME = re.compile(rf"(?<![\w'./\\-])({'|'.join(TABLES)})\.csv\b(?!\.\w)(, (?:row|column))?")


@dataclass(frozen=True)
class TableNames:
    """`places` has, by table, its file and any sheet."""

    places: Mapping[str, tuple[str, str | None]]

    def label(self, file: str) -> str:
        """Where a table such as `sites.csv` is: `study.xlsx, sheet sites`."""
        real, sheet = (
            self.places.get(file[:-4], (file, None)) if file[-4:] == ".csv" else (file, None)
        )
        return f"{real}, sheet {sheet}" if sheet else real

    def reword(self, text: str) -> str:
        """A message with each table called what the user knows it as."""

        def name(match: re.Match[str]) -> str:
            file, sheet = self.places.get(match[1], (f"{match[1]}.csv", None))
            if match[2] or not sheet:
                return self.label(f"{match[1]}.csv") + (match[2] or "")
            return f"{'sheet' if match.start() else 'Sheet'} {sheet} of {file}"

        return CSV_NAME.sub(name, text)

    def problem(self, problem: Problem) -> Problem:
        """A problem, reworded."""
        message, fix = self.reword(problem.message), self.reword(problem.fix)
        return replace(problem, file=self.label(problem.file), message=message, fix=fix)
