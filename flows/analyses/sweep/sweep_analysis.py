"""Vary one input, and find the values at which the best plan's facilities change."""

import itertools
import math
import numbers
import shutil
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial

import pandas as pd

from flows.analyses.case_ranges import FINISHED
from flows.analyses.case_solving import CaseResult, CaseSolver, RegretSolver, Variation, solve_cases
from flows.analyses.plan_choice import PlanChoice, choose_plan, raise_problems, whole_number_problem
from flows.analyses.sweep.sweep_inputs import RAIL_ROUTING, REGION_SETTINGS, SweptInput, find_input
from flows.analyses.sweep.sweep_tables import KIND
from flows.analysis_registry import Tables
from flows.project import Project
from flows.steps import study_preparation
from flows.steps.stored_results import StoredPlan, changed_since
from flows.steps.study_preparation import open_study, refresh_study, with_routes
from geodata.deadline import Deadline
from geodata.errors import InputError, Problem
from geodata.inputs.temp_files import scratch_folder
from geodata.roads.osm_tags import RAIL
from planner.results import Analysis
from planner.study import expand
from planner.study.study import Study
from planner.study.variations import with_choices

_Reroute = Callable[[Study], Study]


def sweep(
    project: Project,
    choice: PlanChoice,
    name: str,
    values: Sequence[float],
    *,
    scale: bool,
    where: Mapping[str, str],
    refine: int,
) -> Analysis:
    """Solve with the input `name` at each of the `values`, and store the analysis.

    With `scale` they are factors on the input. The other arguments are those of `hazplan.sweep`.
    """
    are_numbers = all(isinstance(n, numbers.Real) and math.isfinite(n) for n in values)
    argument, fix = "`factors=`" if scale else "`values=`", "Give 1 to 1,000 finite numbers."
    is_valid = are_numbers and 0 < len(values) <= 1000
    problem = None if is_valid else Problem(argument, "These will not do.", fix)
    raise_problems(whole_number_problem("`refine=`", refine, 0, 20), problem)
    stored, where = choose_plan(project, choice), {key: str(cell) for key, cell in where.items()}
    study = stored.solvable_study
    if name.startswith("districts.") and study.district_shares is None:
        study = study_preparation.with_district_shares(stored.project, study, even_uncapped=True)
    varied = find_input(study, stored.plan.limits, name, where, scale=scale)
    wanted = sorted(set(map(float, values)))
    for value in wanted:
        varied.changed(value)  # A wrong value should show before the first search.
    if name == "rail.payload_t":
        refine = 0  # The plan turns at exactly one producer's tonnes, which a report must not give.

    def work(solver: CaseSolver) -> Tables:
        solver.warnings += varied.warnings
        by_rail = name in RAIL_ROUTING and expand.railway(study)
        usual = nullcontext(partial(_with_new_rail_routes, stored) if by_rail else None)
        with _rerouting(stored) if name in REGION_SETTINGS else usual as reroute:
            return _tables(_Sweeper(solver, varied, reroute), wanted, refine)

    options = {"name": name, "where": where, "scale": scale, "values": wanted, "refine": refine}
    return solve_cases(stored, choice, KIND, work, **options)


class _Sweeper:
    """Keeps the best plan at each value of the input that has been tried."""

    def __init__(self, solver: CaseSolver, varied: SweptInput, reroute: _Reroute | None) -> None:
        self.solver, self.varied, self._reroute = solver, varied, reroute or (lambda study: study)
        self.variations = RegretSolver(solver)
        self.regrets = self.variations.regrets

    def solve(self, values: Iterable[float]) -> None:
        """Add values. One that the input cannot take, such as half a module, is passed over."""
        fresh = {}
        for value in sorted(set(values) - self.regrets.keys()):
            with suppress(InputError):
                study, limits = self.varied.changed(value)
                fresh[value] = Variation(f"At {value:,.6g}", partial(self._reroute, study), limits)
        self.variations.solve(fresh)
        while self._swap_designs():
            pass

    def turns(self) -> list[tuple[float, float]]:
        """Return the neighbouring values whose plans differ, or of which only one has a plan.

        A value whose search was cut short is passed over, since its best plan is not known.
        """
        known = sorted(at for at, regret in self.regrets.items() if regret.best.status in FINISHED)
        neighbours = itertools.pairwise(known)
        return [(a, b) for a, b in neighbours if self._design_at(a) != self._design_at(b)]

    def rail_turns(self) -> list[tuple[float, float]]:
        """Return the neighbouring values of whose plans only one sends anything by rail."""
        uses = {at: RAIL in r.best.modes for at, r in self.regrets.items() if r.best.has_plan}
        return [(a, b) for a, b in itertools.pairwise(sorted(uses)) if uses[a] != uses[b]]

    def is_close(self, below: float, above: float) -> bool:
        """Return whether the facilities of each side tie with the other's at both values."""
        return all(
            self.solver.ties(
                self.regrets[value].best,
                self.variations.tried.get((value, self._design_at(other)), CaseResult()),
            )
            for value, other in ((below, above), (above, below))
        )

    def _swap_designs(self) -> bool:
        """Try each side of a turn at the other's value, so that the gap alone makes no turn."""
        wanted = [
            (value, self.regrets[other].best, value > other)
            for turn in self.turns()
            for value, other in (turn, turn[::-1])
            if self.regrets[value].best.has_plan and self.regrets[other].best.has_plan
        ]
        results = self.variations.try_out([(value, result.built) for value, result, _ in wanted])
        for (value, _, is_from_below), tried in zip(wanted, results, strict=True):
            # An exact tie goes to the plan's own facilities, and then to the lower value's.
            yields = is_from_below and self._design_at(value) != self.solver.base.design
            if self.variations.improve(value, tried, on_a_tie=yields):
                return True
        return False

    def _design_at(self, value: float) -> Hashable:
        return self.regrets[value].best.design


def _tables(sweeper: _Sweeper, values: Sequence[float], halvings: int) -> Tables:
    """Solve at each value, then halve each interval in which the facilities or rail change."""
    sweeper.solve(values)
    for _ in range(halvings):
        middles = ((below + above) / 2 for below, above in sweeper.turns() + sweeper.rail_turns())
        is_whole = sweeper.varied.whole
        sweeper.solve(middle // 1 if is_whole else float(f"{middle:.12g}") for middle in middles)
    sweeper.variations.challenge_plan()
    regrets = dict(sorted(sweeper.regrets.items()))
    case_id = {value: number for number, value in enumerate(regrets, start=1)}
    steps = [
        {"case_id": case_id[value], "value": value, "asked": value in values}
        | regret.figures(sweeper.solver)
        | {"rail_share": _rail_share(regret.best)}
        for value, regret in regrets.items()
    ]
    turns = [(a, b, case_id[a], case_id[b], sweeper.is_close(a, b)) for a, b in sweeper.turns()]
    return {
        "steps": pd.DataFrame(steps),
        "turns": pd.DataFrame(turns, columns=["below", "above", "case_below", "case_above", "tie"]),
        "facilities": sweeper.solver.facilities([regret.best for regret in regrets.values()]),
    }


def _rail_share(result: CaseResult) -> float:
    share = result.modes.get(RAIL, 0) / (sum(result.modes.values()) or 1)
    return share if result.has_plan else math.nan


def _with_new_rail_routes(stored: StoredPlan, changed: Study) -> Study:
    """Return a changed study with the routes by rail that a refresh would give it."""
    study = replace(stored.project.study, settings=changed.settings, materials=changed.materials)
    # It has no deadline: running out of time here would lose the values solved so far.
    project = replace(stored.project, deadline=Deadline()).with_study(study)
    rerouted = study_preparation.route_without_terminals(project, ())
    return replace(stored, project=rerouted).solvable_study


@contextmanager
def _rerouting(stored: StoredPlan) -> Iterator[_Reroute]:
    """Yield a function that routes a changed `[region]`, in a warehouse that is thrown away."""
    project = refresh_study(open_study(stored.project))
    if changed_since(project, stored.inputs):
        message = "A [region] setting is varied from the study's files, which have changed since."
        raise InputError([Problem("`run_id=`", message, "Leave it out.")])
    choices = {key: stored.run.options[key] for key in ("opened", "closed")}
    with scratch_folder(project.results) as scratch:
        if (project.results / "downloads").is_dir():
            shutil.copytree(project.results / "downloads", scratch / "downloads")

        def reroute(changed: Study) -> Study:
            # It has no deadline: running out of time here would lose the values solved so far.
            study = replace(project.study, settings=changed.settings)
            rerouted = refresh_study(Project(project.path, scratch, loaded_study=study))
            study = study_preparation.with_district_shares(rerouted, with_routes(rerouted)[0])
            return replace(with_choices(study, **choices), must_survive=changed.must_survive)

        yield reroute
