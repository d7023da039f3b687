"""Which of a warehouse's runs and analyses are a study's own.

Each names its owner, unless it was stored before schema 4. Those that do not are told by the log
of refreshes and by their content, as are those of a study that was moved by copying it.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path
from typing import Literal

from flows.project import Project
from geodata.errors import HazplanError, InputError, Problem
from geodata.messages import listing
from planner.study.folders import results_folder
from planner.study.input_diff import changed_model_inputs
from planner.study.reader import read_settings, read_study
from planner.study.study import Study
from warehouse.connection import FILE_NAME
from warehouse.queries import refresh_log, runs, studies
from warehouse.queries.runs import ResultOrigin
from warehouse.queries.studies import has_study, load_study

# What is "likely" the study's is read as its own, but never deleted for it.
Claim = Literal["own", "likely", "in doubt", "another's"]
Kind = Literal["run", "analysis"]


class RunOwnership:
    """Decides which of the warehouse's runs and analyses are those of a project's study."""

    def __init__(self, project: Project) -> None:
        self._project, self.results, self.folder = project, project.results, project.folder
        with project.reading() as con:
            self.owner = studies.find_owner(con, self.results, self.folder)
            self._owners = studies.list_owners(con)
            self._runs = runs.list_origins(con, "run")
        self._load = cache(lambda study_id: project.query(load_study, study_id))
        self._fits: dict[str, bool] = {}

    def claims(self, kind: Kind = "run") -> Iterator[tuple[int, Claim]]:
        """Yield the number of each stored run or analysis, newest first, and whose it is.

        Read them with the warehouse open: opening an old one anew for each would be slow.
        """
        with self._project.reading() as con:
            records = self._runs if kind == "run" else runs.list_origins(con, kind)
        return ((record.id, self._claim(record)) for record in records)

    def runs(self) -> list[int]:
        """Return the runs that are read as the study's, newest first."""
        with self._project.reading():
            return [number for number, claim in self.claims() if claim in ("own", "likely")]

    def latest(self, kind: Kind = "run") -> int:
        """Return the number of the study's latest run or analysis.

        Raises:
            InputError: if it has none, or if the latest that may be its own is in doubt.
        """
        argument, others = "`run_id=`" if kind == "run" else "analysis_id", []
        with self._project.reading():
            for number, claim in self.claims(kind):
                if claim in ("own", "likely"):
                    return number
                if claim == "in doubt":
                    message = (
                        f"It cannot be told whether {kind} {number} is of this study or of another "
                        "with the same results folder."
                    )
                    fix = f"Name the {kind} with {argument}. `hazplan runs` lists them."
                    raise InputError([Problem(str(self.folder), message, fix)])
                others.append(number)
        message, fix = f"There is no {kind} yet.", ""
        if kind == "run":
            fix = "Run `hazplan solve`, `front` or `run` first, with the same `results=`."
        if others:
            message = f"There is no {kind} of the study in {self.folder} yet."
            fix += f" Or name one of another study with {argument}: {listing(others, most=10)}."
        raise InputError([Problem(str(self._project.warehouse_file), message, fix.strip())])

    def is_known(self) -> bool:
        """Return whether the folder has a study, or used to have one with results here."""
        was_refreshed = self._key in self._project.query(refresh_log.refreshed_folders)
        return has_study(self.folder) or self.owner is not None or was_refreshed

    def _claim(self, record: ResultOrigin) -> Claim:
        if record.owner_id is None:
            return self._by_log(record) or self._by_content(record)
        if self.owner and record.owner_id == self.owner.owner_id:
            return "own"
        if record.owner_id not in self._former_owners:
            return "another's"
        return "likely" if len(self._former_owners) == 1 else "in doubt"

    @cached_property
    def _former_owners(self) -> set[int | None]:
        """The owners that a study without any run of its own may have been before a move."""
        if self.owner and any(run.owner_id == self.owner.owner_id for run in self._runs):
            return set()
        if not self.is_known():  # No study is named, so only a sole owner can be meant.
            return {run.owner_id for run in self._runs}
        gone = {owner.owner_id: owner for owner in self._owners if not owner.found_at(self.results)}
        alike = [run for run in self._runs if run.owner_id in gone and self._is_alike(run)]
        here = self.folder.resolve().name
        named = [run for run in alike if Path(gone[run.owner_id or 0].path).name == here]
        titled = [run for run in alike if run.title == self._title]
        return {run.owner_id for run in named or titled or alike}

    def _by_log(self, record: ResultOrigin) -> Claim | None:
        """Judge by the log of refreshes, which says where and when a snapshot was current."""
        if not (record.snapshot_id and self.is_known()):
            return None
        query = refresh_log.histories_using
        users = self._project.query(query, record.snapshot_id, record.title, record.created)
        if not users:
            return None
        if set(users.values()) == {self._key}:
            return "own"
        if self._history_id not in users and self._key not in users.values():
            return "another's"
        if len(users) > 1:
            return None
        # The study was moved, or else it merely has the sites of one that is gone.
        was_mine = (run for run in self._runs if run.snapshot_id and self._is_alike(run))
        return "likely" if self._has_default_results or any(was_mine) else "in doubt"

    def _by_content(self, record: ResultOrigin) -> Claim:
        """Judge by whether the stored study has this one's title and would give its plans."""
        is_contested = any(other._is_same(record) for other in self._other_studies)
        is_suspected = any(namesake._is_same(record) for namesake in self._namesakes)
        if self._is_same(record):
            if is_contested or (is_suspected and not self._has_default_results):
                return "in doubt"
            return "likely" if is_suspected else "own"
        if is_contested or is_suspected:
            return "another's"
        unowned = [run for run in self._runs if run.owner_id is None]
        if any(map(self._is_same, unowned)):
            return "in doubt" if record.title == self._title else "another's"
        if renamed := {run.title for run in unowned if self._is_alike(run)}:
            if record.title not in renamed:
                return "in doubt" if record.title == self._title else "another's"
            return "likely" if len(renamed) == 1 and self._is_alike(record) else "in doubt"
        # Nothing stored has the study's content: it has been edited, or its files are gone.
        is_alone = self._has_default_results and not self._other_studies
        if is_alone and len({run.title for run in unowned}) <= 1:
            return "likely"
        titled = [run for run in unowned if run.title == self._title]
        if (titled or self.is_known()) and record.title != self._title:
            return "another's"
        versions = {self._load(run.study_id).fingerprint() for run in titled or self._runs}
        return "likely" if self._study is None and len(versions) == 1 else "in doubt"

    def _is_same(self, record: ResultOrigin) -> bool:
        return record.title == self._title and self._is_alike(record)

    def _is_alike(self, record: ResultOrigin) -> bool:
        """Return whether a result is of the study as it is now, or as its first run had it."""
        if record.study_id not in self._fits:
            then = self._load(record.study_id)
            self._fits[record.study_id] = any(_give_same_plans(then, s) for s in self._versions)
        return self._fits[record.study_id]

    @cached_property
    def _versions(self) -> list[Study]:
        """The study now, and in its first own run, which is the nearest in time to older ones."""
        owned = [run for run in self._runs if self.owner and run.owner_id == self.owner.owner_id]
        return [*filter(None, [self._study]), *(self._load(run.study_id) for run in owned[-1:])]

    @cached_property
    def _study(self) -> Study | None:
        if (loaded := self._project.loaded_study) and not loaded.stored:
            return loaded
        with suppress(HazplanError, OSError):
            return read_study(self.folder, downloads=self._project.downloads())
        return None

    @cached_property
    def _title(self) -> str:
        is_there = has_study(self.folder)
        return (read_settings(self.folder).name if is_there else "") or self.folder.resolve().name

    @cached_property
    def _key(self) -> str:
        return refresh_log.folder_key(self.results, self.folder)

    @property
    def _has_default_results(self) -> bool:
        """Whether the results are inside the study's folder, where they are by default."""
        return self._key == ".."

    @cached_property
    def _history_id(self) -> int | None:
        sites = self._study and self._study.sites
        past = refresh_log.find_history(self.results, self.folder, sites)
        return past.latest.history_id if past else None

    @cached_property
    def _other_studies(self) -> list["RunOwnership"]:
        """The other studies that are known to use these results, and are still there."""
        others = [owner for owner in self._owners if owner != self.owner]
        keys = self._project.query(refresh_log.refreshed_folders)
        logged = [(self.results.resolve() / key).resolve() for key in keys]
        places = {*filter(None, (owner.found_at(self.results) for owner in others)), *logged}
        places.discard(self.folder.resolve())
        return [RunOwnership(Project(place, self.results)) for place in places if has_study(place)]

    @cached_property
    def _namesakes(self) -> list["RunOwnership"]:
        """The studies of the same title beside this one or around the results, which may use them.

        Nothing records the folder of a study without a region before schema 4.
        """
        here, results = self.folder.resolve(), self.results.resolve()
        places = {results.parent}
        with suppress(OSError):
            places |= {place.resolve() for place in here.parent.iterdir() if has_study(place)}
        return [
            RunOwnership(Project(place, self.results))
            for place in places - {here}
            if has_study(place) and read_settings(place).name == self._title
            if place == results.parent or not (results_folder(place, None) / FILE_NAME).exists()
        ]


def _give_same_plans(then: Study, now: Study) -> bool:
    """Return whether two studies have the same model, but for a default that changed in between."""
    if then.settings.empty_return == 0:
        settings = then.settings.model_copy(update={"empty_return": now.settings.empty_return})
        then = replace(then, settings=settings)
    has_same_kind = (then.settings.region is None) == (now.settings.region is None)
    return has_same_kind and not changed_model_inputs(then, now)
