"""Find a plan with and without a cap, count its people by district, and store the analysis."""

import logging
import math
import numbers
import os
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path

import pandas as pd

from flows.analyses.burden.burden_shares import burden_tables, changes_from_today
from flows.analyses.burden.burden_tables import KIND
from flows.analyses.observed_hauls import ObservedHauls, with_current_observations
from flows.analyses.plan_choice import PlanChoice, choose_plan
from flows.project import Project
from flows.steps.output_files.safe_writing import check_destination, protect_inputs, replacing
from flows.steps.region.district_counts import DistrictCounter, check_districts
from flows.steps.solving import SolveRequest, find_same_run, solve_and_store
from flows.steps.stored_results import StoredPlan, load_stored_plan, store_analysis
from flows.steps.study_preparation import open_study, require_region
from geodata.deadline import Reserve, TimeLimitError
from geodata.districts.district_layer import DistrictLayer
from geodata.districts.settings import CAPS, Cap, Districts
from geodata.errors import InputError, Problem
from geodata.inputs.url_redaction import is_url
from planner.check.lookups import StudyLookup
from planner.report.export import WRITERS
from planner.results import Analysis, Plan, Run
from planner.solve.dominance import best_known_plan
from planner.solve.planning import find_plan
from planner.study import expand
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
    max_risk_per_resident: float | None

    def __post_init__(self) -> None:
        if problems := list(self._problems()):
            raise InputError(problems)

    def over(self, keys: Districts | None, folder: Path) -> Districts:
        """Return the keys with these arguments laid over them, and no caps but those given here.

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
        return merged.capped({cap: float(most) for cap, most in self._caps.items()}).pinned(folder)

    @property
    def _caps(self) -> dict[Cap, float]:
        return {cap: most for cap in CAPS if (most := getattr(self, cap.key)) is not None}

    def _problems(self) -> Iterator[Problem]:
        for cap, most in self._caps.items():
            if not (isinstance(most, numbers.Real) and 0 <= most < math.inf):
                fix = "Give a finite risk, 0 or more."
                yield Problem(f"`{cap.argument}=`", f"It is {most!r}.", fix)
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
        survive=stored.run.options.get("survive", False),
        scenario_values=False,
    )
    current = with_current_observations(project, choice, stored)
    observed = ObservedHauls.of(current) if len(expand.shipments(current.study)) else None
    warnings = list(_caps_set_aside(written, keys, counter))
    keys = _with_study_caps(written, keys, counter.joined_rows)
    analysis = _share_out(stored, keys, counter, request, warnings, observed)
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
    if project.study.settings.caps and keys.caps:
        capped = _with_study_caps(written, keys)
        solve = partial(_capped_run, keys=capped, reserve=Reserve.FURTHER_SEARCHES)
        return choose_plan(project, choice, solve=solve), keys, written
    return choose_plan(project, choice), keys, written


def _with_study_caps(
    written: Districts | None,
    keys: Districts,
    joined_rows: Callable[[Districts], object] | None = None,
) -> Districts:
    """Add the study's caps that no argument replaces, if they are on the same districts."""
    if written and written.caps and written.has_same_borders(keys, joined_rows):
        return keys.capped(written.caps | keys.caps)
    return keys


def _caps_set_aside(
    written: Districts | None, keys: Districts, counter: DistrictCounter
) -> Iterator[str]:
    """Yield a warning for each of the study's own caps that the arguments lead away from."""
    if not (written and written.caps):
        return
    is_same = written.has_same_borders(keys, counter.joined_rows)
    for cap, most in written.caps.items():
        study_cap = f"the study's {cap.name} of {most:,.10g}"
        replaces = f"takes the place of {study_cap}, so this plan may break that."
        if is_same:
            if keys.caps.get(cap, most) > most:
                yield f"`{cap.argument}=` {replaces}"
        elif keys.caps:
            yield f"`{next(iter(keys.caps)).argument}=` on other districts {replaces}"
        else:
            yield f"The plan keeps to {study_cap}, which is on other districts than these."


def _share_out(
    stored: StoredPlan,
    keys: Districts,
    counter: DistrictCounter,
    request: SolveRequest,
    warnings: list[str],
    observed: ObservedHauls | None,
) -> Analysis:
    """Solve whichever of the capped and the uncapped plan is missing, and store the tables."""
    project = stored.project
    of_run = project.study.settings.districts or Districts()
    uncapped: Plan | None = None if of_run.caps else stored.plan
    if keys.caps and not (
        keys.caps == of_run.caps and of_run.has_same_borders(keys, counter.joined_rows)
    ):
        reserve = Reserve.COUNTING_PEOPLE if uncapped else Reserve.FURTHER_SEARCHES
        run = _capped_run(project, request, keys, reserve)
        stored = load_stored_plan(project, run.id, names=project.study.names)
    complete = not keys.caps or stored.run.complete
    if not keys.caps:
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
        caps=keys.caps,
        uncapped=uncapped,
        gap=request.gap,
    )
    tables["today"] = pd.DataFrame()
    if observed:
        tables["today"] = _against_today(observed, stored.plan, keys, layer)
        warnings += [*observed.warnings, *observed.unlike_tonnes(stored.plan)]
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


def _against_today(
    observed: ObservedHauls, plan: Plan, keys: Districts, layer: DistrictLayer
) -> pd.DataFrame:
    """Count the districts' people along today's routes and those of the plan's first period."""
    hauls = observed.hauls, observed.comparable_hauls(plan)
    counts = DistrictCounter(observed.project).pieces(keys, layer, pd.concat(hauls))
    return changes_from_today(*hauls, *counts)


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
