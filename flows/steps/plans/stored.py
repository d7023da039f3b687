"""Runs read back from the warehouse, with the inputs that they were computed from."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from flows.steps.plans.ownership import Holdings
from flows.steps.region.refresh import warning_of
from flows.steps.screening.verdicts import verdicts_on
from geodata.districts.exposure_shares import ExposureShares
from geodata.districts.settings import Districts
from geodata.errors import InputError, Problem
from geodata.messages import listing
from planner.report.named_plans import PLAN_NAMES, named_plans
from planner.results import Analysis, Plan, Run
from planner.study.settings import Settings
from planner.study.study import Stored, Study, TableNames
from planner.study.variations import with_choices, with_geography, with_screening
from warehouse.connection import reading
from warehouse.queries import refresh_log, region, runs
from warehouse.queries.studies import load_settings, load_study


@dataclass(frozen=True, eq=False)
class Subject:
    """A stored plan, and its study as it was solved: with lanes, counts and forced choices."""

    results: Path
    run: Run
    number: int
    study: Study
    inputs: runs.InputIds

    @property
    def plan(self) -> Plan:
        return self.run.plans[self.number - 1]

    def as_written(self) -> Study:
        """The study without what the run added to it."""
        return replace(study_behind(self.results, self.inputs), names=self.study.names)


def study_behind(results: Path, inputs: runs.InputIds) -> Study:
    """A stored study. Solving it applies the same screening, and gives a run of the same owner."""
    stored = Stored(inputs.owner_id, inputs.screening_id)
    with reading(results) as con:
        return replace(load_study(con, inputs.study_id), stored=stored)


def locate(study: Study, results: Path, snapshot_id: str | None) -> tuple[Study, list[str]]:
    """The study with all that a model needs of a snapshot, screened, and the warnings of both."""
    verdicts = verdicts_on(study, results, snapshot_id)
    study = with_screening(study, verdicts.ruled_out)
    if snapshot_id is None:
        return study, list(verdicts.warnings)
    with reading(results) as con:
        lanes = region.read_lanes(con, snapshot_id)
        counts = region.read_site_counts(con, snapshot_id)
        notes = region.read_notes(con, snapshot_id)
        warnings = [*verdicts.warnings, *notes["text"][notes["level"] == "warning"]]
        if refresh_log.has_data_waiting(con, snapshot_id):
            past = refresh_log.find_history(results, study.folder, study.sites)
            if past and past.waiting and past.current_id == snapshot_id:
                warnings.append(warning_of(past.waiting, study.names))

    @cache  # Every variation of the study shares what has been counted.
    def count_districts(keys: Districts) -> ExposureShares:
        from flows.steps.region.districts import Survey

        return Survey(study, results, snapshot_id).shares(keys)

    return replace(with_geography(study, lanes, counts), count_districts=count_districts), warnings


def read_run(results: Path, run_id: int | None, flag: str = "--run") -> Run:
    """A stored run, or else the latest of the study whose folder holds the results."""
    with reading(results) as con:
        known = runs.run_ids(con)
        if run_id is None or not known:
            run_id = Holdings(results, results.absolute().parent).latest()
        if run_id not in known:
            fix = f"Choose one of: {listing(reversed(known), most=10)}."
            raise InputError([Problem(flag, f"There is no run {run_id}.", fix)])
        return runs.load_run(con, run_id)


def read_settings(results: Path, result: Run | Analysis) -> Settings:
    """Those of the study behind a run or an analysis."""
    with reading(results) as con:
        return runs.load_result_settings(con, result)


def plan_number(
    results: Path, run: Run, plan: int | str | None, flag: str = "--plan", *, or_else: str = ""
) -> int:
    """The number of the run's plan that a user gave by number or by name. By default, 1."""
    check_plan_name(plan, flag)
    numbers = f"1 to {len(run.plans)}" if len(run.plans) > 1 else "1"
    if isinstance(plan, str):
        with reading(results) as con:
            named = named_plans(run, load_settings(con, runs.load_inputs(con, run.id).study_id))
        if plan in named:
            return named[plan]
        needs = (
            f"{PLAN_NAMES[plan]} among its objectives"
            if PLAN_NAMES[plan]
            else "a plan between its ends"
        )
        message = f"Run {run.id} has no {plan} plan: that takes a front with {needs}."
        fix = f"Give {' or '.join([numbers, *named])}, or run `hazplan front` for such a front."
        raise InputError([Problem(flag, message, fix)])
    if plan is not None and plan not in range(1, len(run.plans) + 1):
        fix = f"Give {numbers}{or_else}."
        raise InputError([Problem(flag, f"Run {run.id} has no plan {plan}.", fix)])
    return plan or 1


def check_plan_name(plan: int | str | None, flag: str = "--plan") -> None:
    """Refuse a name that no run could have."""
    if isinstance(plan, str) and plan not in PLAN_NAMES:
        fix = f"Give a plan's number, or one of: {listing(PLAN_NAMES)}."
        raise InputError([Problem(flag, f"'{plan}' names no plan.", fix)])


def read_subject(
    results: Path,
    run_id: int | None,
    plan: int | str | None = None,
    names: TableNames | None = None,
    inputs: runs.InputIds | None = None,
) -> Subject:
    """A plan of a run, which is found as by `read_run`.

    The warehouse does not know its tables' `names`. The study and the snapshot of `inputs` stand in
    for the run's own, and must give the same plans.
    """
    with reading(results) as con:
        run = read_run(results, run_id)
        number = plan_number(results, run, plan)
        used = runs.load_inputs(con, run.id)
        inputs = replace(inputs or used, screening_id=used.screening_id, owner_id=used.owner_id)
        study = replace(study_behind(results, inputs), names=names or TableNames())
    study, _ = locate(study, results, inputs.snapshot_id)
    study = with_choices(study, opened=run.options["opened"], closed=run.options["closed"])
    return Subject(results, run, number, study, inputs)
