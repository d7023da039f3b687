"""The steps that put a question to a stored plan, and store the answer."""

import logging
import math
import numbers
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pandas as pd

from flows.analyses.baseline import baseline_analysis as existing
from flows.analyses.case_solving import CaseSolver
from flows.analyses.explain.explain_analysis import explain as price_candidates
from flows.analyses.plan_choice import FRONT_POINTS, Asking, store_analysis
from flows.analyses.robustness.robustness_analysis import robustness as draw_and_solve
from flows.analyses.sweep.sweep_analysis import sweep as solve_each_value
from flows.analyses.sweep.sweep_inputs import REGION_SETTINGS, find_input
from flows.steps import solving, study_preparation
from flows.steps.stored_results import StoredPlan, changed_since, locate
from geodata.errors import InputError, Problem
from geodata.inputs.temp_files import scratch_folder
from planner.errors import NoPlanError, TimeLimitError
from planner.report import wording
from planner.results import Analysis, Plan
from planner.settling import settle_cases, unsettled
from planner.solve.jobs import Jobs
from planner.solve.planning import find_front
from planner.study.study import Study
from planner.study.variations import with_choices

_log = logging.getLogger("hazplan")
_FACTORS = (0.5, 0.75, 1.0, 1.25, 1.5)


def explain(asked: Asking, only: Sequence[str], alternatives: int) -> Analysis:
    """Each candidate's price."""
    _require(_whole("--alternatives", alternatives, 0, 100))
    subject = asked.subject()
    settled = subject.run.options["opened"]

    def work(trials: CaseSolver) -> dict[str, pd.DataFrame]:
        return price_candidates(trials, only=only, settled=settled, alternatives=alternatives)

    return _answer(asked, "explain", subject, work, only=list(only), alternatives=int(alternatives))


def robustness(asked: Asking, *, draws: int, seed: int, tonnes: float, costs: float) -> Analysis:
    """How often each site is chosen."""
    _require(
        _whole("--draws", draws, 1, 10_000),
        _whole("--seed", seed, 0, 2**63 - 1),
        *(_share(flag, share) for flag, share in (("--tonnes", tonnes), ("--costs", costs))),
    )
    subject = asked.subject(front=True)
    existing_sites = set(
        subject.as_written().facilities.query("status == 'open' and first_period == 1")["site"]
    )
    options = {"draws": int(draws), "seed": int(seed), "tonnes": tonnes, "costs": costs}

    def work(trials: CaseSolver) -> dict[str, pd.DataFrame]:
        front = _front(subject, trials)
        return draw_and_solve(
            trials,
            front,
            existing=existing_sites,
            draws=draws,
            seed=seed,
            tonnes=tonnes,
            costs=costs,
        )

    return _answer(asked, "robustness", subject, work, **options)


def baseline(asked: Asking) -> Analysis:
    """The existing network beside the plan."""
    subject = asked.subject()
    written = subject.as_written()
    # What the run forced open does not exist today, and what it closed does.
    unforced = replace(subject.study, facilities=written.facilities, rules=written.rules)
    today = existing.existing_network(unforced)
    return _answer(asked, "baseline", subject, lambda trials: existing.baseline(trials, today))


def sweep(
    asked: Asking,
    name: str,
    values: Sequence[float] | None,
    factors: Sequence[float] | None,
    where: Mapping[str, str],
    refine: int,
) -> Analysis:
    """One input varied."""
    scale, flag = values is None, "--factors" if values is None else "--values"
    given = list((_FACTORS if factors is None else factors) if values is None else values)
    are_numbers = all(isinstance(n, numbers.Real) and math.isfinite(n) for n in given)
    _require(
        _whole("--refine", refine, 0, 20),
        None if scale or factors is None else Problem(flag, "There are factors too.", "Give one."),
        None
        if are_numbers and 0 < len(given) <= 1000
        else Problem(flag, "These will not do.", "Give 1 to 1,000 finite numbers."),
    )
    subject, where = asked.subject(), {key: str(cell) for key, cell in where.items()}
    varied = find_input(subject.study, subject.plan.limits, name, where, scale=scale)
    wanted = sorted(set(map(float, given)))
    for value in wanted:
        varied.changed(value)  # A wrong value should show before the first search.
    options = {"name": name, "where": where, "scale": scale, "values": wanted, "refine": refine}

    def work(trials: CaseSolver) -> dict[str, pd.DataFrame]:
        trials.warnings += varied.warnings
        if name not in REGION_SETTINGS:
            return solve_each_value(trials, varied, wanted, halvings=refine)
        with _rerouting(asked, subject) as reroute:
            return solve_each_value(trials, varied, wanted, halvings=refine, complete=reroute)

    return _answer(asked, "sweep", subject, work, **options)


def _answer(
    asked: Asking,
    kind: str,
    subject: StoredPlan,
    work: Callable[[CaseSolver], Mapping[str, pd.DataFrame]],
    **options: Any,
) -> Analysis:
    """Do the work on the subject's plan, and store its tables."""
    gap = subject.run.options["gap"] if asked.gap is None else asked.gap
    aim = wording.describe_goal(subject.plan, subject.run.options)
    _log.info("About plan %d of run %d: %s.", subject.number, subject.run.id, aim)
    with Jobs(replace(asked.question, gap=gap).options(solving.TIME_FOR_STORING)) as jobs:
        trials = CaseSolver(jobs, subject.study, subject.plan, subject.run.plans)
        tables = settle_cases(kind, work(trials), subject.plan, gap)
    return store_analysis(
        subject.results,
        kind,
        subject,
        tables,
        options=options | {"gap": gap, "solver": asked.solver},
        complete=trials.complete,
        warnings=[*trials.conclude(), *unsettled(kind, tables)],
    )


def _front(subject: StoredPlan, trials: CaseSolver) -> Sequence[Plan]:
    """The run's own front, or else one that is found now and not stored as a run."""
    if subject.run.kind == "front":
        return subject.run.plans
    _log.info("The run is not a front, so one is found first.")
    jobs, whole = trials.jobs, trials.jobs.options
    jobs.options = whole.halved()
    try:
        return find_front(
            subject.study, FRONT_POINTS, limits={}, options=jobs, scenario_values=False
        ).plans
    except (NoPlanError, TimeLimitError, KeyboardInterrupt):
        trials.warnings.append("No front was found, so sites are counted in the draws only.")
        return ()
    finally:
        jobs.options = whole


@contextmanager
def _rerouting(asked: Asking, subject: StoredPlan) -> Iterator[Callable[[Study], Study]]:
    """Counts people anew for a changed `[region]`, in a warehouse that is then thrown away."""
    study = study_preparation.open_study(asked.study, subject.results)
    with solving.before_deadline(asked.question):
        snapshot_id = study_preparation.refresh_study(study, subject.results)
    if changed_since(subject.results, subject.inputs, study, snapshot_id):
        message = "A [region] setting is varied from the study's files, which have changed since."
        raise InputError([Problem("--run", message, "Leave it out.")])
    choices = {key: subject.run.options[key] for key in ("opened", "closed")}
    with scratch_folder(subject.results) as scratch:
        if (subject.results / "downloads").is_dir():
            shutil.copytree(subject.results / "downloads", scratch / "downloads")

        def reroute(changed: Study) -> Study:
            own = replace(study, settings=changed.settings)
            located, _ = locate(own, scratch, study_preparation.refresh_study(own, scratch))
            return with_choices(located, **choices)

        yield reroute


def _whole(flag: str, value: int, least: int, most: int) -> Problem | None:
    if isinstance(value, numbers.Integral) and least <= value <= most:
        return None
    return Problem(flag, f"It is {value}.", f"Give a whole number from {least} to {most:,}.")


def _share(flag: str, value: float) -> Problem | None:
    if isinstance(value, numbers.Real) and 0 <= value <= 1:
        return None
    return Problem(flag, f"It is {value}.", "Give a share from 0 to 1: 0.2 is 20%.")


def _require(*problems: Problem | None) -> None:
    if found := list(filter(None, problems)):
        raise InputError(found)
