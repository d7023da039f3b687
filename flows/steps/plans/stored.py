"""Runs read back from the warehouse, with the inputs that they were computed from."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from flows.steps.region.refresh import warning_of
from geodata.districts.settings import Districts
from geodata.districts.shares import Shares
from geodata.inputs.problems import InputError, Problem, listing
from planner.results import Plan, Run
from planner.study.study import Study
from planner.study.table_files import TableNames
from planner.study.variations import with_choices, with_geography
from warehouse.connection import FILE_NAME, reading
from warehouse.queries import history, region, runs
from warehouse.queries.studies import load_study


@dataclass(frozen=True, eq=False)
class Subject:
    """A stored plan, and its study as it was solved: with lanes, counts and forced choices."""

    results: Path
    run: Run
    number: int
    study: Study
    inputs: runs.Inputs

    @property
    def plan(self) -> Plan:
        return self.run.plans[self.number - 1]

    def as_written(self) -> Study:
        """The study without what the run added to it."""
        with reading(self.results) as con:
            return replace(load_study(con, self.inputs.study_id), names=self.study.names)


def locate(study: Study, results: Path, snapshot_id: str | None) -> tuple[Study, list[str]]:
    """The study with all that a model needs of a snapshot, and the snapshot's warnings."""
    if snapshot_id is None:
        return study, []
    with reading(results) as con:
        lanes = region.read_lanes(con, snapshot_id)
        counts = region.read_site_counts(con, snapshot_id)
        notes = region.read_notes(con, snapshot_id)
        warnings = list(notes["text"][notes["level"] == "warning"])
        if history.is_in_doubt(con, snapshot_id):
            past = history.history_of(results, study.folder, study.sites)
            if past and past.waiting and past.current_id == snapshot_id:
                warnings.append(warning_of(past.waiting, study.names))

    @cache  # Every variation of the study shares what has been counted.
    def count_districts(keys: Districts) -> Shares:
        from flows.steps.region.districts import Survey

        return Survey(study, results, snapshot_id).shares(keys)

    return replace(with_geography(study, lanes, counts), count_districts=count_districts), warnings


def read_run(results: Path, run_id: int | None, flag: str = "--run") -> Run:
    """A stored run, or the latest."""
    with reading(results) as con:
        known = runs.run_ids(con)
        if not known:
            fix = "Run `hazplan solve`, `front` or `run` first, with the same --results."
            raise InputError([Problem(str(results / FILE_NAME), "There is no run yet.", fix)])
        if run_id is not None and run_id not in known:
            fix = f"Choose one of: {listing(reversed(known), most=10)}."
            raise InputError([Problem(flag, f"There is no run {run_id}.", fix)])
        return runs.load_run(con, run_id or known[-1])


def require_plan(run: Run, number: int, flag: str = "--plan", *, or_else: str = "") -> None:
    """Refuse a number that is not one of the run's plans."""
    if number not in range(1, (last := len(run.plans)) + 1):
        fix = f"Give {f'1 to {last}' if last > 1 else 1}{or_else}."
        raise InputError([Problem(flag, f"Run {run.id} has no plan {number}.", fix)])


def read_subject(
    results: Path, run_id: int | None, plan: int | None = None, names: TableNames | None = None
) -> Subject:
    """A plan of a run, or of the latest. The warehouse does not know its tables' `names`."""
    with reading(results) as con:
        run = read_run(results, run_id)
        require_plan(run, number := 1 if plan is None else plan)
        inputs = runs.load_inputs(con, run.id)
        study = replace(load_study(con, inputs.study_id), names=names or TableNames())
    study, _ = locate(study, results, inputs.snapshot_id)
    study = with_choices(study, opened=run.options["opened"], closed=run.options["closed"])
    return Subject(results, run, number, study, inputs)
