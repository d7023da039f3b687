"""Find a plan with and without a cap, count its people by district, and store the analysis."""

import logging
import math
import numbers
import os
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path

import pandas as pd

from flows.analyses.burden.burden_shares import burden_tables
from flows.analyses.burden.burden_tables import KIND
from flows.analyses.plan_choice import PlanChoice, choose_plan
from flows.project import Project
from flows.steps.output_files.safe_writing import check_destination, protect_inputs, replacing
from flows.steps.region.district_counts import DistrictCounter, check_districts
from flows.steps.solving import SolveRequest, find_same_run, solve_and_store
from flows.steps.stored_results import StoredPlan, load_stored_plan, store_analysis
from flows.steps.study_preparation import open_study, require_region
from geodata.deadline import Reserve, TimeLimitError
from geodata.districts.settings import Districts
from geodata.errors import InputError, Problem
from geodata.inputs.url_redaction import is_url
from planner.check.lookups import StudyLookup
from planner.report.export import WRITERS
from planner.results import Analysis, Plan, Run
from planner.solve.dominance import best_known_plan
from planner.solve.planning import find_plan
from planner.study.variations import with_districts, without_cap

_log = logging.getLogger("hazplan")
_SUFFIXES = (".gpkg", ".xlsx", ".csv")


@dataclass(frozen=True, kw_only=True)
class DistrictArguments:
    """The arguments of `burden` that override `[districts]`, under the names of its keys."""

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
        """Return the keys with these arguments laid over them, and no cap but that given here.

        With another file, only the labels of the study's keys remain.
        """
        given = {name: value for name, value in asdict(self).items() if value}
        if self.file:
            keys = Districts(labels=keys.labels if keys else {})
            given["file"] = _from_folder(Path(self.file), folder)
        merged = (keys or Districts()).model_copy(update=given)
        needs = {"layer": "file", "crs": "file", "groups_total": "groups"}
        names = {"file": "`districts=`", "groups": "`groups=`"}
        if problems := [
            Problem(
                f"`{key}=`", f"It needs {names[other]}.", f"Add {names[other]}, or leave it out."
            )
            for key, other in needs.items()
            if getattr(merged, key) and not getattr(merged, other)
        ]:
            raise InputError(problems)
        return merged.capped(None if self.max_risk is None else float(self.max_risk)).pinned(folder)

    def _problems(self) -> Iterator[Problem]:
        cap = self.max_risk
        if cap is not None and not (isinstance(cap, numbers.Real) and 0 <= cap < math.inf):
            yield Problem("`cap=`", f"It is {cap!r}.", "Give a finite risk, 0 or more.")
        if self.file is None:
            return
        if is_url(self.file):
            fix = "Download the file, and give its path."
            yield Problem("`districts=`", "Districts are read from disk.", fix)
        elif not (self.file and Path(self.file).exists()):
            fix = "Give its path from the current folder."
            yield Problem("`districts=`", f"There is no file '{self.file}'.", fix)


def burden(
    project: Project, choice: PlanChoice, arguments: DistrictArguments, out: str | Path | None
) -> Analysis:
    """Share the chosen plan's risk among districts, store the analysis, and write it to `out`."""
    if out is not None:
        check_destination(Path(out), _SUFFIXES, f"End the name with {', '.join(_SUFFIXES)}.")
        protect_inputs(project.path, out)
    stored, keys, written = _plan_and_districts(project, choice, arguments)
    require_region(stored.project.study)
    counter = DistrictCounter(stored.project)
    counter.store_layer(keys)
    request = replace(
        choice.request(stored.run),
        weights=stored.plan.weights,
        limits=stored.plan.limits,
        opened=tuple(stored.run.options["opened"]),
        closed=tuple(stored.run.options["closed"]),
        scenario_values=False,
    )
    analysis = _share_out(stored, keys, counter, request, _cap_set_aside(written, keys, counter))
    if out is not None:
        _write_tables(project, analysis, Path(out))
    return analysis


def _plan_and_districts(
    project: Project, choice: PlanChoice, arguments: DistrictArguments
) -> tuple[StoredPlan, Districts, Districts | None]:
    """Return the plan, the districts to share its risk among, and the study's own districts."""
    if not choice.follows_files(project):
        stored = choose_plan(project, choice)
        base = written = stored.project.study.settings.districts
        if not base and project.has_study_files:
            base = open_study(project).study.settings.districts
        return stored, arguments.over(base, project.folder), written
    project = open_study(project)
    require_region(project.study)
    written = project.study.settings.districts
    keys = arguments.over(written, project.folder)
    # A mistake in the layer should show before a long solve, not after it.
    if problems := check_districts(with_districts(project.study, keys)):
        raise InputError(problems)
    # The study's own cap may leave no plan, and the argument is there to replace it.
    if project.study.settings.max_risk is not None and keys.max_risk is not None:
        solve = partial(_capped_run, keys=keys, reserve=Reserve.FURTHER_SEARCHES)
        return choose_plan(project, choice, solve=solve), keys, written
    return choose_plan(project, choice), keys, written


def _cap_set_aside(
    written: Districts | None, keys: Districts, counter: DistrictCounter
) -> list[str]:
    """Return a warning if the arguments lead away from the study's own cap."""
    if written is None or written.max_risk is None:
        return []
    cap = f"the study's cap of {written.max_risk:,.10g}"
    if written.has_same_borders(keys, counter.joined_rows):
        is_lifted = keys.max_risk is not None and keys.max_risk > written.max_risk
        return [f"`cap=` takes the place of {cap}, so this plan may break that."] * is_lifted
    if keys.max_risk is None:
        return [f"The plan keeps to {cap}, which is on other districts than these."]
    return [f"`cap=` on other districts takes the place of {cap}, so this plan may break that."]


def _share_out(
    stored: StoredPlan,
    keys: Districts,
    counter: DistrictCounter,
    request: SolveRequest,
    warnings: list[str],
) -> Analysis:
    """Solve whichever of the capped and the uncapped plan is missing, and store the tables."""
    project = stored.project
    of_run = project.study.settings.districts or Districts()
    uncapped: Plan | None = stored.plan if of_run.max_risk is None else None
    if (
        of_run.max_risk is not None
        and keys.max_risk in (None, of_run.max_risk)
        and of_run.has_same_borders(keys, counter.joined_rows)
    ):
        keys = keys.capped(of_run.max_risk)
    elif keys.max_risk is not None:
        reserve = Reserve.COUNTING_PEOPLE if uncapped else Reserve.FURTHER_SEARCHES
        run = _capped_run(project, request, keys, reserve)
        stored = load_stored_plan(project, run.id, names=project.study.names)
    complete = keys.max_risk is None or stored.run.complete
    if keys.max_risk is None:
        uncapped = None
    elif uncapped is None:
        uncapped, finished = _uncapped_plan(stored, request)
        complete &= finished
        if uncapped is None:
            warnings.append("The time ran out before the cap was priced. Raise `time_limit_s=`.")
    if uncapped is not None:  # The best plan that is known without the cap may be the capped one.
        lookup = StudyLookup(without_cap(stored.study))
        uncapped = best_known_plan(uncapped, [stored.plan], lookup, request.gap)

    layer = counter.layer(keys)
    lanes = pd.concat([plan.shipments for plan in (stored.plan, uncapped) if plan])
    residents, shares = counter.pieces(keys, layer, lanes)
    tables, group_warnings = burden_tables(
        stored.study,
        stored.plan,
        residents,
        shares,
        layer.groups,
        max_risk=keys.max_risk,
        uncapped=uncapped,
        gap=request.gap,
    )
    noun = "district" if layer.has_shapes or keys.id_column else "zone"
    tables["summary"] = tables["summary"].assign(source=Path(counter.source(keys)).name, noun=noun)
    notes = [text for level, text in (*layer.notes, *residents.notes) if level == "warning"]
    return store_analysis(
        project,
        KIND,
        stored,
        tables,
        options=keys.model_dump(mode="json", exclude_defaults=True),
        complete=complete,
        warnings=[*notes, *group_warnings, *warnings],
    )


def _capped_run(project: Project, request: SolveRequest, keys: Districts, reserve: Reserve) -> Run:
    """Return a run under the cap of the arguments, which is solved unless that has been done."""
    capped = project.with_study(
        replace(with_districts(project.study, keys), has_cap_from_flag=True)
    )
    if run := find_same_run(capped, request):
        return run
    _log.info("Solving under the cap")
    return solve_and_store(capped, request, reserve)


def _uncapped_plan(stored: StoredPlan, request: SolveRequest) -> tuple[Plan | None, bool]:
    """Return the best plan without the stored plan's cap, and whether its search was complete.

    It is not stored as a run, or the latest run would be one that breaks the study's cap.
    """
    assert request.weights is not None
    _log.info("Solving without the cap, for its price")
    try:
        result = find_plan(
            without_cap(stored.study),
            request.weights,
            limits=request.limits,
            options=request.search_options(stored.project, Reserve.COUNTING_PEOPLE),
            scenario_values=False,
        )
    except TimeLimitError:
        return None, False
    return result.plans[0], result.complete


def _write_tables(project: Project, analysis: Analysis, out: Path) -> None:
    """Write every table that has rows. A CSV file takes only those that add up to the risk."""
    suffix = out.suffix.lower()
    names = ("zones", "unplaced") if suffix == ".csv" else ("zones", *analysis.tables)
    tables = {name: analysis.tables[name] for name in names if len(analysis.tables[name])}
    with replacing(out, project.results, "burden") as draft:
        WRITERS[suffix](tables, draft)


def _from_folder(file: Path, folder: Path) -> str:
    """Return a path as `study.toml` would give it."""
    file = file.parent.resolve() / file.name
    try:
        return Path(os.path.relpath(file, folder.resolve())).as_posix()
    except ValueError:  # It is on another drive.
        return file.as_posix()
