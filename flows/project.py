"""The `Project`: a study, its warehouse, the snapshot in use and the command's clock."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from flows.analysis_registry import analysis_tables
from geodata.deadline import Deadline
from geodata.errors import InputError, Problem
from geodata.inputs.downloads import DownloadCache
from planner.report.phrases import Names
from planner.results import Analysis, Run
from planner.study.folders import results_folder, study_folder
from planner.study.settings import Settings
from planner.study.study import Study
from warehouse.connection import FILE_NAME, Connection, reading, writing
from warehouse.queries import runs
from warehouse.queries.refresh_log import RefreshHistory, find_history
from warehouse.queries.studies import has_study, list_owners

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class Project:
    """What every step starts from. It holds state and finds things, and the steps do the work.

    A project never changes. A step that reads the study or refreshes its region returns a new one.

    Attributes:
        path: The study's folder, or its `study.toml` or workbook, as the user named it.
        results: The folder of the warehouse, the downloads and the report.
        deadline: The time limit of the whole command.
        spell_flags: Rewrites the arguments that a message names as the command line's flags. It is
            applied to text that is stored or published, which is read beside the command line.
        loaded_study: The study's content, once it has been read from its files or the warehouse.
        snapshot_id: The roads, people and routes in use. It is None before a refresh, and for a
            study without a `[region]`.
    """

    path: Path
    results: Path
    deadline: Deadline = field(default_factory=Deadline)
    spell_flags: Callable[[str], str] = str
    loaded_study: Study | None = None
    snapshot_id: str | None = None

    @classmethod
    def at(cls, study: str | Path, results: str | Path | None = None, **fields: Any) -> Self:
        """Return the project of a study's folder. No file is read or made."""
        return cls(Path(study), results_folder(study, results), **fields)

    @property
    def folder(self) -> Path:
        return study_folder(self.path)

    @property
    def has_study_files(self) -> bool:
        """Whether the study's files are still there. Stored runs outlive them."""
        return has_study(self.folder)

    @property
    def study(self) -> Study:
        assert self.loaded_study is not None, "Call `open_study` first."
        return self.loaded_study

    @property
    def warehouse_file(self) -> Path:
        return self.results / FILE_NAME

    @property
    def report_file(self) -> Path:
        return self.results / "report.html"

    def named_by_its_results(self) -> Self:
        """Return the project of the study that is meant, if `path` is one study's results."""
        is_results = (self.path / FILE_NAME).is_file() and not self.has_study_files
        if not is_results or self.results != results_folder(self.path, None):
            return self
        owners = replace(self, results=self.path).query(list_owners)
        folders = [owner.found_at(self.path) or Path(owner.path) for owner in owners]
        if len(folders) != 1:
            fix = f"Name the study's folder, and give `results=` {self.path}."
            raise InputError([Problem(str(self.path), "This is a results folder.", fix)])
        return replace(self, path=folders[0], results=self.path)

    def with_study(self, study: Study) -> Self:
        """Return the project with another version of the study, on the same snapshot."""
        return replace(self, loaded_study=study)

    def with_snapshot(self, snapshot_id: str | None) -> Self:
        """Return the project on other roads, people and routes."""
        return replace(self, snapshot_id=snapshot_id)

    def downloads(self, *, ask_again: bool = False) -> DownloadCache:
        """Return the copies of remote files. With `ask_again`, their servers are asked anew."""
        return DownloadCache(self.results / "downloads", ask_again=ask_again)

    def reading(self, *, all_analyses: bool = False) -> AbstractContextManager[Connection]:
        """Open the warehouse read-only. `all_analyses` also lays out every analysis's tables."""
        return reading(self.results, analysis_tables() if all_analyses else ())

    def writing(self) -> AbstractContextManager[Connection]:
        """Open one transaction on the warehouse, which is created or migrated if need be."""
        return writing(self.results, analysis_tables())

    def query(
        self,
        read: Callable[Concatenate[Connection, _Arguments], _Result],
        *args: _Arguments.args,
        **kwargs: _Arguments.kwargs,
    ) -> _Result:
        """Return the result of one function of `warehouse.queries` that only reads."""
        with self.reading() as con:
            return read(con, *args, **kwargs)

    def require_warehouse(self) -> None:
        """Raise an `InputError` if nothing has been stored in the results folder yet."""
        if not self.warehouse_file.exists():
            fix = "Run `hazplan refresh`, `solve` or `run` first, with the same `results=`."
            problem = Problem(str(self.warehouse_file), "There is no warehouse yet.", fix)
            raise InputError([problem])

    def refresh_history(self) -> RefreshHistory | None:
        """Return the study's latest refresh and any that waits. None if it has had none."""
        sites = self.loaded_study and self.loaded_study.sites
        return find_history(self.results, self.folder, sites)

    def settings_of(self, result: Run | Analysis) -> Settings:
        """Return the settings of the study that a stored run or analysis was made from."""
        return self.query(runs.load_result_settings, result)

    def names_of(self, result: Run | Analysis) -> Names:
        """Return what a terminal calls the sites and periods of a stored run or analysis."""
        sites = self.query(runs.load_site_names, result)
        return Names.with_ids(sites, self.settings_of(result).when)
