"""The steps of `hazplan burden`: find the plan, count its people by district, store and write."""

import logging
import math
import numbers
import os
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path

import pandas as pd

from flows.analyses.burden.burden_shares import burden_tables
from flows.analyses.plan_choice import Asking, solve_first, store_analysis
from flows.steps import solving, study_preparation
from flows.steps.output_files.safe_writing import check_destination, protect_inputs, replacing
from flows.steps.region.district_counts import DistrictCounter, check_districts
from flows.steps.solving import SolveRequest
from flows.steps.stored_results import StoredPlan, read_subject
from geodata.districts.settings import Districts
from geodata.errors import InputError, Problem
from geodata.inputs.urls import is_url
from planner.check.lookups import StudyLookup
from planner.errors import TimeLimitError
from planner.report.export import WRITERS
from planner.results import Analysis, Plan
from planner.settling import unsettled
from planner.solve.dominance import best_known_plan
from planner.solve.planning import find_plan
from planner.study.folders import study_folder
from planner.study.settings import FILE_NAME
from planner.study.study import Study
from planner.study.variations import with_districts, without_cap

_FLAGS = {"layer": "--layer", "crs": "--crs", "groups_total": "--groups-total"}


@dataclass(frozen=True, kw_only=True)
class Flags:
    """What was asked for beside the study, under the names of the keys. Blank: not given."""

    file: str | None
    layer: str | None
    crs: str | None
    id_column: tuple[str, ...]
    name_column: str | None
    groups: tuple[str, ...]
    groups_total: str | None
    categories: tuple[str, ...]
    max_risk: float | None

    def __post_init__(self) -> None:
        if problems := list(self._problems()):
            raise InputError(problems)

    def over(self, keys: Districts | None, folder: Path) -> Districts:
        """The keys with no cap but that of the flags. Another file leaves only the labels."""
        given = {name: value for name, value in asdict(self).items() if value}
        if self.file:
            keys = Districts(labels=keys.labels if keys else {})
            given["file"] = _from_folder(Path(self.file), folder)
        merged = (keys or Districts()).model_copy(update=given)
        needs = (("layer", "file", "--districts"), ("crs", "file", "--districts"))
        if problems := [
            Problem(_FLAGS[key], f"It needs {flag}.", f"Add {flag}, or leave it out.")
            for key, other, flag in (*needs, ("groups_total", "groups", "--groups"))
            if getattr(merged, key) and not getattr(merged, other)
        ]:
            raise InputError(problems)
        return merged.capped(None if self.max_risk is None else float(self.max_risk)).pinned(folder)

    def _problems(self) -> Iterator[Problem]:
        cap = self.max_risk
        if cap is not None and not (isinstance(cap, numbers.Real) and 0 <= cap < math.inf):
            yield Problem("--cap", f"It is {cap!r}.", "Give a finite risk, 0 or more.")
        if self.file is None:
            return
        if is_url(self.file):
            fix = "Download the file, and give its path."
            yield Problem("--districts", "Districts are read from disk.", fix)
        elif not (self.file and Path(self.file).exists()):
            fix = "Give its path from the current folder."
            yield Problem("--districts", f"There is no file '{self.file}'.", fix)


def columns(names: str | Iterable[str]) -> tuple[str, ...]:
    """One column's name, or several."""
    return tuple(filter(None, [names] if isinstance(names, str) else map(str, names)))


def _from_folder(file: Path, folder: Path) -> str:
    """The path as `study.toml` would give it."""
    file = file.parent.resolve() / file.name
    try:
        return Path(os.path.relpath(file, folder.resolve())).as_posix()
    except ValueError:  # It is on another drive.
        return file.as_posix()


_TIME_FOR_COUNTING = 0.1

_log = logging.getLogger("hazplan")


def present_districts(folder: Path, results: Path) -> Districts | None:
    """The study's `[districts]` as its files are now. None if they are gone."""
    if not (folder / FILE_NAME).exists():
        return None
    return study_preparation.open_study(folder, results).settings.districts


def first_run(
    keys: Districts, study: Study, question: SolveRequest, results: Path, snapshot_id: str | None
) -> int:
    """A new run. The study's own cap may leave no plan, and the flag is there to replace it."""
    if study.settings.max_risk is not None and keys.max_risk is not None:
        return _capped_run(study, keys, question, results, snapshot_id, 0.5)
    return solve_first(study, question, results, snapshot_id)


def same_question(subject: StoredPlan, search: SolveRequest, *, own_gap: bool) -> SolveRequest:
    """What gave a stored plan, to be asked again in the time that `search` has left."""
    options, plan = subject.run.options, subject.plan
    return replace(
        search,
        weights=plan.weights,
        limits=plan.limits,
        opened=tuple(options["opened"]),
        closed=tuple(options["closed"]),
        gap=search.gap if own_gap else options["gap"],
        scenario_values=False,
    )


def under_cap(
    subject: StoredPlan, keys: Districts, question: SolveRequest, *, alone: bool
) -> StoredPlan:
    """A run of the subject's study with other districts and their cap."""
    reserve = _TIME_FOR_COUNTING if alone else 0.5
    run_id = _capped_run(
        subject.as_written(), keys, question, subject.results, subject.inputs.snapshot_id, reserve
    )
    return read_subject(subject.results, run_id, 1, subject.study.names)


def _capped_run(
    study: Study,
    keys: Districts,
    question: SolveRequest,
    results: Path,
    snapshot_id: str | None,
    reserve: float,
) -> int:
    """The id of a run under the cap of `--cap`, which is solved unless that has been done."""
    study = replace(with_districts(study, keys), has_cap_from_flag=True)
    if run := solving.find_same_run(study, question, results, snapshot_id):
        return run.id
    _log.info("Solving under the cap")
    return solving.solve_and_store(study, question, results, snapshot_id, reserve=reserve).id


def uncapped_plan(subject: StoredPlan, question: SolveRequest) -> tuple[Plan | None, bool]:
    """The best plan without the subject's cap, and whether its search was complete.

    It is not stored as a run, or the latest run would be one that breaks the study's cap.
    """
    assert question.weights is not None
    _log.info("Solving without the cap, for its price")
    try:
        solution = find_plan(
            without_cap(subject.study),
            question.weights,
            limits=question.limits,
            options=question.options(_TIME_FOR_COUNTING),
            scenario_values=False,
        )
    except TimeLimitError:
        return None, False
    return solution.plans[0], solution.complete


def beside_capped(uncapped: Plan, subject: StoredPlan, gap: float) -> Plan:
    """The best plan that is known without the cap, which may be the capped one."""
    return best_known_plan(uncapped, [subject.plan], StudyLookup(without_cap(subject.study)), gap)


_SUFFIXES = (".gpkg", ".xlsx", ".csv")


def analyse(asked: Asking, flags: Flags, out: str | Path | None) -> Analysis:
    """Who bears a plan's risk."""
    search = asked.question
    if out is not None:
        check_destination(Path(out), _SUFFIXES, f"End the name with {', '.join(_SUFFIXES)}.")
        protect_inputs(asked.study, out)
    subject, keys, written = _subject(asked, flags)
    study_preparation.require_region(subject.study)
    located = replace(subject.study, folder=study_folder(asked.study))
    survey = DistrictCounter(located, subject.results, subject.inputs.snapshot_id)
    survey.keep(keys)
    question = same_question(subject, search, own_gap=asked.gap is not None)
    analysis = _share_out(subject, keys, survey, question, _cap_set_aside(written, keys, survey))
    if out is not None:
        _write_tables(analysis, Path(out), subject.results)
    return analysis


def _subject(asked: Asking, flags: Flags) -> tuple[StoredPlan, Districts, Districts | None]:
    """The stored plan, the districts to look at it by, and those of the study without the flags."""
    folder = study_folder(asked.study)
    if now := asked.opened():
        study_preparation.require_region(now)
        keys = flags.over(now.settings.districts, folder)
        # A mistake in the layer should show before a long solve, not after it.
        if problems := check_districts(with_districts(now, keys)):
            raise InputError(problems)
        subject = asked.subject_of(now, solve=partial(first_run, keys))
        return subject, keys, now.settings.districts
    subject = asked.subject()
    own = subject.study.settings.districts or present_districts(folder, asked.folder)
    return subject, flags.over(own, folder), subject.study.settings.districts


def _cap_set_aside(
    written: Districts | None, keys: Districts, survey: DistrictCounter
) -> list[str]:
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
    subject: StoredPlan,
    keys: Districts,
    survey: DistrictCounter,
    question: SolveRequest,
    warnings: list[str],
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
        subject = under_cap(subject, keys, question, alone=uncapped is not None)
    complete = keys.max_risk is None or subject.run.complete
    if keys.max_risk is None:
        uncapped = None
    elif uncapped is None:
        uncapped, finished = uncapped_plan(subject, question)
        complete &= finished
        if uncapped is None:
            warnings.append("The time ran out before the cap was priced. Raise --time-limit.")
    if uncapped is not None:
        uncapped = beside_capped(uncapped, subject, question.gap)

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
