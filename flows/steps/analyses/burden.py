"""The steps of `hazplan burden`: find the plan, count its people by district, store and write."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from flows.steps.analyses import burden_plans
from flows.steps.analyses.burden_flags import Flags
from flows.steps.analyses.subjects import Asking, store_analysis
from flows.steps.output_files.safe_writing import check_destination, protect_inputs, replacing
from flows.steps.plans import inputs
from flows.steps.plans.question import Question
from flows.steps.plans.stored import Subject
from flows.steps.region.districts import Survey, check_districts
from geodata.districts.settings import Districts
from geodata.errors import InputError
from planner.questions.burden import burden_tables
from planner.report.export import WRITERS
from planner.results import Analysis, Plan
from planner.settling import unsettled
from planner.study.folders import study_folder
from planner.study.variations import with_districts

_SUFFIXES = (".gpkg", ".xlsx", ".csv")


def analyse(asked: Asking, flags: Flags, out: str | Path | None) -> Analysis:
    """Who bears a plan's risk."""
    search = asked.question
    if out is not None:
        check_destination(Path(out), _SUFFIXES, f"End the name with {', '.join(_SUFFIXES)}.")
        protect_inputs(asked.study, out)
    subject, keys, written = _subject(asked, flags)
    inputs.require_region(subject.study)
    located = replace(subject.study, folder=study_folder(asked.study))
    survey = Survey(located, subject.results, subject.inputs.snapshot_id)
    survey.keep(keys)
    question = burden_plans.same_question(subject, search, own_gap=asked.gap is not None)
    analysis = _share_out(subject, keys, survey, question, _cap_set_aside(written, keys, survey))
    if out is not None:
        _write_tables(analysis, Path(out), subject.results)
    return analysis


def _subject(asked: Asking, flags: Flags) -> tuple[Subject, Districts, Districts | None]:
    """The stored plan, the districts to look at it by, and those of the study without the flags."""
    folder = study_folder(asked.study)
    if now := asked.opened():
        inputs.require_region(now)
        keys = flags.over(now.settings.districts, folder)
        # A mistake in the layer should show before a long solve, not after it.
        if problems := check_districts(with_districts(now, keys)):
            raise InputError(problems)
        subject = asked.subject_of(now, solve=partial(burden_plans.first_run, keys))
        return subject, keys, now.settings.districts
    subject = asked.subject()
    own = subject.study.settings.districts or burden_plans.present_districts(folder, asked.folder)
    return subject, flags.over(own, folder), subject.study.settings.districts


def _cap_set_aside(written: Districts | None, keys: Districts, survey: Survey) -> list[str]:
    """A warning if the flags lead away from the study's own cap, and otherwise nothing."""
    if written is None or written.max_risk is None:
        return []
    cap = f"the study's cap of {written.max_risk:,.10g}"
    if written.has_same_borders(keys, survey.joined_rows):
        is_lifted = keys.max_risk is not None and keys.max_risk > written.max_risk
        return [f"--cap takes the place of {cap}, so this plan may break that."] * is_lifted
    if keys.max_risk is None:
        return [f"The plan keeps to {cap}, which is on other districts than these."]
    return [f"--cap on other districts takes the place of {cap}, so this plan may break that."]


def _share_out(
    subject: Subject, keys: Districts, survey: Survey, question: Question, warnings: list[str]
) -> Analysis:
    own = subject.study.settings.districts or Districts()
    uncapped: Plan | None = subject.plan if own.max_risk is None else None
    if (
        own.max_risk is not None
        and keys.max_risk in (None, own.max_risk)
        and own.has_same_borders(keys, survey.joined_rows)
    ):
        keys = keys.capped(own.max_risk)
    elif keys.max_risk is not None:
        subject = burden_plans.under_cap(subject, keys, question, alone=uncapped is not None)
    complete = keys.max_risk is None or subject.run.complete
    if keys.max_risk is None:
        uncapped = None
    elif uncapped is None:
        uncapped, finished = burden_plans.uncapped_plan(subject, question)
        complete &= finished
        if uncapped is None:
            warnings.append("The time ran out before the cap was priced. Raise --time-limit.")
    if uncapped is not None:
        uncapped = burden_plans.beside_capped(uncapped, subject, question.gap)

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
        gap=question.gap,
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
        warnings=[*notes, *found, *warnings, *unsettled("burden", tables)],
    )


def _write_tables(analysis: Analysis, out: Path, results: Path) -> None:
    """Every table that has rows. A CSV file has room for only those that add up to the risk."""
    suffix = out.suffix.lower()
    names = ("zones", "unplaced") if suffix == ".csv" else ("zones", *analysis.tables)
    tables = {name: analysis.tables[name] for name in names if len(analysis.tables[name])}
    with replacing(out, results, "burden") as draft:
        WRITERS[suffix](tables, draft)
