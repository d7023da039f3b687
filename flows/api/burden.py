"""Who bears a plan's risk."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from flows import inputs
from flows.analyses import Subject, find_subject, store_analysis
from flows.burden import plans
from flows.burden.keys import Flags, columns, same_borders
from flows.burden.survey import Survey, check_districts
from flows.destinations import protect_inputs
from flows.question import Question
from geodata.districts.settings import Districts
from geodata.inputs.problems import InputError, Problem
from planner.milp.task import Solver
from planner.questions.burden import burden_tables
from planner.results import Analysis, Plan
from planner.study.folders import results_folder, study_folder
from planner.study.settings import FILE_NAME
from planner.study.study import Study
from planner.study.variations import with_districts


def burden(
    study: str | Path,
    out: str | Path | None = None,
    *,
    run_id: int | None = None,
    plan: int | None = None,
    districts: str | Path | None = None,
    layer: str | None = None,
    crs: str | None = None,
    id_column: str | Iterable[str] = (),
    name_column: str | None = None,
    groups: str | Iterable[str] = (),
    groups_total: str | None = None,
    categories: str | Iterable[str] = (),
    cap: float | None = None,
    gap: float | None = None,
    time_limit_s: float | None = None,
    solver: Solver = "auto",
    results: str | Path | None = None,
) -> Analysis:
    """Share a plan's lane and site risk among districts and groups, and price a cap on it.

    The tables are `summary`, `zones`, `unplaced`, `groups`, `price` and `facilities`.

    Args:
        study: The study's folder.
        out: Also write the tables to this `.gpkg` or `.xlsx`, or the zones to this `.csv`.
        run_id: The run. By default the study's latest, or else a new solve.
        plan: The plan of that run, from 1.
        districts: A layer of polygons, in place of the study's `[districts]`. Without either,
            the zones of the population layer.
        layer: The layer or archive member, if that file holds several.
        crs: Its CRS, if it names none or errs.
        id_column: One or more columns. Rows that agree on them are one district.
        name_column: The districts' names. Without `id_column`, rows of one name are joined.
        groups: Columns that each count the people of a group.
        groups_total: The column of all people, if the groups are counted in another census.
        categories: Columns that each put a zone in a class.
        cap: Solve again with this `max_risk`. That is a new run, and the result is about its plan.
        gap: The gap of any solve. By default that of the run.
        time_limit_s: The time for all solves together.
        solver: As for `solve`.
        results: The warehouse's folder. By default, `results` in the study's folder.

    Raises:
        InputError: if the study, the layer or an argument is wrong.
        NoPlanError: if no plan meets the cap, with the least cap that would work.
        TimeLimitError: if the time runs out before any plan is found.
    """
    flags = Flags(
        file=None if districts is None else str(districts),
        layer=layer,
        crs=crs,
        id_column=columns(id_column),
        name_column=name_column,
        groups=columns(groups),
        groups_total=groups_total,
        categories=columns(categories),
        max_risk=cap,
    )
    search = Question(
        kind="solve",
        gap=Question.gap if gap is None else gap,
        time_limit_s=time_limit_s,
        solver=solver,
    )
    if out is not None:
        from flows.burden.files import check_destination

        check_destination(Path(out))
        protect_inputs(study, out)
    folder = study_folder(study)
    subject, keys = _subject(folder, results, run_id, plan, flags, search)
    survey = _survey(subject, folder)
    survey.keep(keys)
    question = plans.same_question(subject, search, own_gap=gap is not None)
    analysis = _analyse(subject, keys, survey, question)
    if out is not None:
        from flows.burden.files import write_tables

        write_tables(analysis, Path(out))
    return analysis


def _subject(
    folder: Path,
    results: str | Path | None,
    run_id: int | None,
    plan: int | None,
    flags: Flags,
    search: Question,
) -> tuple[Subject, Districts]:
    """The stored plan, and the districts to look at it by."""
    store = results_folder(folder, results)
    if run_id is None and (folder / FILE_NAME).exists():
        now = inputs.open_study(folder)
        _require_region(now)
        keys = flags.over(now.settings.districts, folder)
        # A mistake in the layer should show before a long solve, not after it.
        if problems := check_districts(with_districts(now, keys)):
            raise InputError(problems)
        run_id = plans.current_run(now, keys, store, search)
        return find_subject(folder, store, run_id, plan, search), keys
    subject = find_subject(folder, store, run_id, plan, search)
    own = subject.study.settings.districts or plans.present_districts(folder)
    return subject, flags.over(own, folder)


def _require_region(study: Study) -> None:
    if study.settings.region is None:
        message = "The study has no [region], so it is not known where anyone lives."
        raise InputError([Problem(FILE_NAME, message, "Add one, with roads and population.")])


def _survey(subject: Subject, folder: Path) -> Survey:
    _require_region(subject.study)
    region, snapshot_id = subject.study.settings.region, subject.inputs.snapshot_id
    assert region is not None
    assert snapshot_id is not None
    return Survey(folder, region, subject.results, snapshot_id)


def _analyse(subject: Subject, keys: Districts, survey: Survey, question: Question) -> Analysis:
    own, warnings = subject.study.settings.districts or Districts(), []
    uncapped: Plan | None = subject.plan if own.max_risk is None else None
    if same_borders(own, keys) and keys.max_risk in (None, own.max_risk):
        keys = keys.capped(own.max_risk)
    elif keys.max_risk is not None:
        subject = plans.under_cap(subject, keys, question, alone=uncapped is not None)
    elif own.max_risk is not None:
        warnings.append("The plan was found under a cap on other districts than these.")
    complete = keys.max_risk is None or subject.run.complete
    if keys.max_risk is None:
        uncapped = None
    elif uncapped is None:
        uncapped, finished = plans.uncapped_plan(subject, question)
        complete &= finished
        if uncapped is None:
            warnings.append("The time ran out before the cap was priced. Raise --time-limit.")

    layer = survey.layer(keys)
    lanes = pd.concat([each.shipments for each in (subject.plan, uncapped) if each])
    residents, shares = survey.pieces(keys, layer, lanes)
    tables, found = burden_tables(
        subject.study,
        subject.plan,
        residents,
        shares,
        layer.groups,
        max_risk=keys.max_risk,
        uncapped=uncapped,
    )
    noun = "district" if layer.has_shapes or keys.id_column else "zone"
    tables["summary"] = tables["summary"].assign(source=Path(survey.source(keys)).name, noun=noun)
    notes = [text for level, text in (*layer.notes, *residents.notes) if level == "warning"]
    return store_analysis(
        subject.results,
        "burden",
        subject,
        tables,
        options=keys.model_dump(mode="json", exclude_defaults=True),
        complete=complete,
        warnings=[*notes, *found, *warnings],
    )
