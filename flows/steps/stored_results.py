"""Runs and analyses in the warehouse: find them, read them back, and store an analysis."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cache, cached_property, partial
from importlib import metadata
from typing import Any

from flows.analysis_registry import AnalysisKind, Tables, read_analysis
from flows.project import Project
from flows.steps.region.request import digest
from flows.steps.run_ownership import RunOwnership
from flows.steps.study_preparation import screening_verdicts, with_district_shares, with_routes
from geodata.errors import InputError, Problem
from geodata.messages import listing
from planner.report.named_plans import PLAN_NAMES, named_plans
from planner.results import Analysis, Plan, Run
from planner.study.input_diff import changed_model_inputs
from planner.study.study import Stored, Study, TableNames
from planner.study.variations import with_choices
from warehouse.queries import analyses, region, runs
from warehouse.queries.analyses import AnalysisHeader
from warehouse.queries.runs import InputIds
from warehouse.queries.studies import load_study, load_verdicts

_log = logging.getLogger("hazplan")


@dataclass(frozen=True, eq=False)
class StoredPlan:
    """One plan of a stored run.

    Attributes:
        project: The project, with the run's study as it was written and the run's snapshot.
        run: The run.
        number: The plan's number in that run, from 1.
        inputs: The ids under which the study, the snapshot and the screening are stored.
    """

    project: Project
    run: Run
    number: int
    inputs: InputIds

    @property
    def plan(self) -> Plan:
        return self.run.plans[self.number - 1]

    @cached_property
    def study(self) -> Study:
        """The study as it was solved: with its lanes, people and the run's forced choices."""
        study, _ = with_routes(self.project)
        options = self.run.options
        study = replace(study, must_survive=options.get("survive", False))
        return with_choices(study, opened=options["opened"], closed=options["closed"])

    @cached_property
    def solvable_study(self) -> Study:
        """That study with the district shares that solving it again under a cap needs."""
        return with_district_shares(self.project, self.study)


def load_run(project: Project, run_id: int | None, argument: str = "`run_id=`") -> Run:
    """Return a stored run, or else the study's latest. Errors are about the `argument`."""
    with project.reading() as con:
        known = runs.run_ids(con)
        if run_id is None or not known:
            run_id = RunOwnership(project).latest()
        if run_id not in known:
            fix = f"Choose one of: {listing(reversed(known), most=10)}."
            raise InputError([Problem(argument, f"There is no run {run_id}.", fix)])
        return runs.load_run(con, run_id)


def load_stored_plan(
    project: Project,
    run_id: int | None,
    plan: int | str | None = None,
    *,
    names: TableNames | None = None,
    inputs: InputIds | None = None,
) -> StoredPlan:
    """Return a plan of a stored run, with the inputs that it was computed from.

    Args:
        project: The project.
        run_id: The run, or None for the study's latest, with a warning if that is a what-if.
        plan: The plan's number or name. By default, the first.
        names: What messages call the study's tables, which the warehouse does not know.
        inputs: A study and a snapshot to stand in for the run's. They must give the same plans.
    """
    with project.reading() as con:
        run = load_run(project, run_id)
        if run_id is None:
            warn_of_what_if(project, run)
        number = plan_number(project, run, plan)
        used = runs.load_inputs(con, run.id)
        inputs = replace(inputs or used, screening_id=used.screening_id, owner_id=used.owner_id)
        # Solving this study applies the same screening, and gives a run of the same owner.
        study = replace(
            load_study(con, inputs.study_id),
            stored=Stored(inputs.owner_id, inputs.screening_id),
            names=names or TableNames(),
        )
    as_solved = project.with_study(study).with_snapshot(inputs.snapshot_id)
    return StoredPlan(as_solved, run, number, inputs)


def warn_of_what_if(project: Project, run: Run) -> None:
    """Warn if the latest run, which is the default, forced facilities and is not the only run."""
    if not (forced := [*run.options["opened"], *run.options["closed"]]):
        return
    with project.reading() as con:
        owner_id = runs.load_inputs(con, run.id).owner_id
        if sum(other.owner_id in (owner_id, None) for other in runs.list_origins(con, "run")) > 1:
            message = "Run %d, the latest, is a what-if on %s. To use another, give `run_id=`."
            _log.warning(message, run.id, listing(forced))


def plan_number(
    project: Project,
    run: Run,
    plan: int | str | None,
    argument: str = "`plan=`",
    *,
    or_else: str = "",
) -> int:
    """Return the number of the run's plan that a user gave by number or by name. By default, 1."""
    check_plan_name(plan, argument)
    numbers = f"1 to {len(run.plans)}" if len(run.plans) > 1 else "1"
    if isinstance(plan, str):
        named = named_plans(run, project.settings_of(run))
        if plan in named:
            return named[plan]
        measure = PLAN_NAMES[plan]
        needs = f"{measure} among its objectives" if measure else "a plan between its ends"
        message = f"Run {run.id} has no {plan} plan: that takes a front with {needs}."
        fix = f"Give {' or '.join([numbers, *named])}, or run `hazplan front` for such a front."
        raise InputError([Problem(argument, message, fix)])
    if plan is not None and plan not in range(1, len(run.plans) + 1):
        fix = f"Give {numbers}{or_else}."
        raise InputError([Problem(argument, f"Run {run.id} has no plan {plan}.", fix)])
    return plan or 1


def check_plan_name(plan: int | str | None, argument: str = "`plan=`") -> None:
    """Raise an `InputError` for a plan's name that no run could have."""
    if isinstance(plan, str) and plan not in PLAN_NAMES:
        fix = f"Give a plan's number, or one of: {listing(PLAN_NAMES)}."
        raise InputError([Problem(argument, f"'{plan}' names no plan.", fix)])


def latest_valid_run(project: Project) -> int | None:
    """Return the study's latest run whose plans are those of its files as they are now."""
    is_valid = cache(lambda used: not changed_since(project, used))
    with project.reading() as con:
        used = {run_id: runs.load_inputs(con, run_id) for run_id in RunOwnership(project).runs()}
    # A screening may take long, and must not lock the warehouse meanwhile.
    return next((run_id for run_id in used if is_valid(used[run_id])), None)


def changed_since(project: Project, used: InputIds) -> list[str]:
    """Return the parts of the project that could give other plans than the inputs a run `used`."""
    study, parts = project.study, []
    if used.study_id != study.fingerprint():
        parts += changed_model_inputs(project.query(load_study, used.study_id), study)
    if used.snapshot_id != project.snapshot_id:
        old, new = (_snapshot_digests(project, s) for s in (used.snapshot_id, project.snapshot_id))
        parts += [] if old == new else ["routes or people"]
    if not parts:
        before = project.query(load_verdicts, used.screening_id).ruled_out
        if before.keys() != screening_verdicts(project).ruled_out.keys():
            parts.append("what the screening rules out")
    return parts


def load_analysis(project: Project, analysis_id: int | None) -> Analysis:
    """Return a stored analysis, or else the study's latest."""
    if analysis_id is None:
        analysis_id = RunOwnership(project).latest("analysis")
    with project.reading() as con:
        if analysis_id not in (known := analyses.analysis_ids(con)):
            fix = f"Choose one of: {listing(reversed(known), most=10)}." if known else ""
            message = f"There is no analysis {analysis_id if known else 'yet'}."
            raise InputError([Problem(str(project.results), message, fix)])
        analysis = read_analysis(con, analysis_id)
    warnings = tuple(map(project.spell_flags, analysis.warnings))
    return replace(analysis, warnings=warnings, _draw=partial(_notebook_html, analysis))


def analyses_of_study(stored: StoredPlan, kind: AnalysisKind) -> Iterator[AnalysisHeader]:
    """Yield the analyses that are about a run's study alone and fit the run, the latest first."""
    project, owner_id = stored.project, stored.inputs.owner_id
    for header in reversed(project.query(analyses.list_analyses)):
        if (header.kind, header.run_id, header.owner_id) == (kind.name, None, owner_id):
            then = project.query(load_study, header.study_id)
            if not changed_model_inputs(then, project.study):
                yield header


def store_analysis(
    project: Project,
    kind: AnalysisKind,
    about: StoredPlan | InputIds,
    tables: Tables,
    *,
    options: Mapping[str, Any],
    complete: bool = True,
    warnings: Iterable[str] = (),
) -> Analysis:
    """Work out an analysis's ranges, log its warnings, store it, and return it as it reads back.

    Args:
        project: The project.
        kind: The kind of analysis.
        about: The plan that it is about, or the inputs if it is about the study alone.
        tables: Its results, by their names in the kind's layouts.
        options: The command's options, in the types of JSON.
        complete: False if a time limit or Ctrl-C cut it short.
        warnings: What the user must know of it.
    """
    stored = about if isinstance(about, StoredPlan) else None
    analysis = Analysis(
        id=0,
        kind=kind.name,
        created=datetime.now(UTC),
        version=metadata.version("hazplan"),
        run_id=stored.run.id if stored else None,
        plan=stored.number if stored else None,
        options=options,
        tables=tables,
        complete=complete,
        warnings=tuple(warnings),
    )
    analysis = kind.settled(analysis, partial(load_run, project))
    for warning in analysis.warnings:
        _log.warning("%s", warning)
    with project.writing() as con:
        number = max(analyses.analysis_ids(con), default=0) + 1
        spelled = tuple(map(project.spell_flags, analysis.warnings))
        analysis = replace(analysis, id=number, warnings=spelled)
        inputs = about.inputs if isinstance(about, StoredPlan) else about
        analyses.save_analysis(con, analysis, inputs, kind.tables)
        return load_analysis(project, analysis.id)


def _notebook_html(analysis: Analysis) -> str:
    from planner.report.page.notebook_html import analysis_html

    return analysis_html(analysis)


def _snapshot_digests(project: Project, snapshot_id: str | None) -> list[str]:
    """Return hashes of what a model takes from a snapshot. Its id also changes with a credit."""
    if snapshot_id is None:
        return []
    with project.reading() as con:
        tables = [region.read_lanes(con, snapshot_id), region.read_site_counts(con, snapshot_id)]
        if project.study.settings.caps:
            # Under a cap, it also matters in which district each person lives.
            tables.append(region.read_sources(con, snapshot_id)[["kind", "sha256"]])
    return list(map(digest, tables))
