"""Runs read back from the warehouse, with the inputs that they were computed from."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from flows.steps.region.refresh import waiting_data_warning
from flows.steps.region.request import digest
from flows.steps.run_ownership import RunOwnership
from flows.steps.study_preparation import verdicts_on
from geodata.districts.exposure_shares import ExposureShares
from geodata.districts.settings import Districts
from geodata.errors import InputError, Problem
from geodata.messages import listing
from planner.report.named_plans import PLAN_NAMES, named_plans
from planner.results import Analysis, Plan, Run
from planner.study.input_diff import changed_model_inputs
from planner.study.settings import Settings
from planner.study.study import Stored, Study, TableNames
from planner.study.variations import with_choices, with_geography, with_screening
from warehouse.connection import reading
from warehouse.queries import refresh_log, region, runs
from warehouse.queries.studies import load_settings, load_study, load_verdicts


@dataclass(frozen=True, eq=False)
class StoredPlan:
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
                warnings.append(waiting_data_warning(past.waiting, study.names))

    @cache  # Every variation of the study shares what has been counted.
    def count_districts(keys: Districts) -> ExposureShares:
        from flows.steps.region.district_counts import DistrictCounter

        return DistrictCounter(study, results, snapshot_id).shares(keys)

    return replace(with_geography(study, lanes, counts), count_districts=count_districts), warnings


def read_run(results: Path, run_id: int | None, flag: str = "--run") -> Run:
    """A stored run, or else the latest of the study whose folder holds the results."""
    with reading(results) as con:
        known = runs.run_ids(con)
        if run_id is None or not known:
            run_id = RunOwnership(results, results.absolute().parent).latest()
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
) -> StoredPlan:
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
    return StoredPlan(results, run, number, study, inputs)


def changed_since(
    results: Path, used: runs.InputIds, study: Study, snapshot_id: str | None
) -> list[str]:
    """What could give a study on a snapshot other plans than the inputs that a run `used`."""
    with reading(results) as con:
        is_same = used.study_id == study.fingerprint()
        parts = [] if is_same else changed_model_inputs(load_study(con, used.study_id), study)
    if used.snapshot_id != snapshot_id:
        is_capped = study.settings.max_risk is not None
        old, new = (_ground(results, own, is_capped) for own in (used.snapshot_id, snapshot_id))
        parts += [] if old == new else ["routes or people"]
    if not parts:
        with reading(results) as con:
            before = load_verdicts(con, used.screening_id).ruled_out
        now = verdicts_on(study, results, snapshot_id).ruled_out
        parts += [] if before.keys() == now.keys() else ["what the screening rules out"]
    return parts


def latest_valid_run(results: Path, study: Study, snapshot_id: str | None) -> int | None:
    """The latest of a study's own runs whose plans are those of its files as they are now."""
    stands = cache(lambda used: not changed_since(results, used, study, snapshot_id))
    with reading(results) as con:
        own = RunOwnership(results, study.folder, study).runs()
        used = {run_id: runs.load_inputs(con, run_id) for run_id in own}
    # A screening may take long, and must not lock the warehouse meanwhile.
    return next((run_id for run_id in used if stands(used[run_id])), None)


def _ground(results: Path, snapshot_id: str | None, is_capped: bool) -> list[str]:
    """What a model takes from a snapshot. Its id would not do: a credit changes that too."""
    if snapshot_id is None:
        return []
    with reading(results) as con:
        tables = [region.read_lanes(con, snapshot_id), region.read_site_counts(con, snapshot_id)]
        if is_capped:  # Then it also matters in which district each person lives.
            tables.append(region.read_sources(con, snapshot_id)[["kind", "sha256"]])
    return list(map(digest, tables))
