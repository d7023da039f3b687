"""Price each candidate, delay, mode and terminal, and find the next-best sets of sites."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from itertools import chain, compress, islice

import numpy as np
import pandas as pd
from scipy import sparse

from flows.analyses.case_solving import Case, CaseModel, CaseResult, CaseSolver, solve_cases
from flows.analyses.explain.explain_tables import KIND
from flows.analyses.explain.mode_prices import means_to_price
from flows.analyses.plan_choice import PlanChoice, choose_plan, raise_problems, whole_number_problem
from flows.project import Project
from flows.steps.stored_results import StoredPlan
from geodata.errors import InputError, Problem
from geodata.messages import suggest
from geodata.roads.osm_tags import RAIL
from planner.designs import Build, Design, Facility
from planner.measures import MEASURES
from planner.milp.program import Rows
from planner.milp.search_data import MilpProblem
from planner.model.variables import FACILITY
from planner.results import Analysis
from planner.solve.goals import warm_start_from
from planner.study import expand
from planner.study.frame import rows_of
from planner.study.study import Study
from planner.study.variations import with_choices, with_delay

_SiteSets = Sequence[set[str]]
_MOST_NEAR = 6  # designs to start from, each of which takes a linear program


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A site, or one `technology` at it, with its rows of the model's facilities."""

    site: str
    technology: str
    facilities: pd.DataFrame
    chosen: bool

    @property
    def name(self) -> str:
        return f"{self.site}:{self.technology}" if self.technology else self.site

    @property
    def cells(self) -> dict[str, object]:
        return {"site": self.site, "technology": self.technology}

    @property
    def exists(self) -> bool:
        return bool((self.facilities["status"] == "open").any())

    @property
    def stands_today(self) -> bool:
        return bool((self.facilities.query("status == 'open'")["first_period"] == 1).any())

    @cached_property
    def keys(self) -> set[Facility]:
        return set(rows_of(self.facilities, "site", "technology"))

    def tonnes_in(self, result: CaseResult) -> float:
        tonnes = (amount for key, amount in result.tonnes.items() if key in self.keys)
        return sum(tonnes, 0.0) if result.has_plan else np.nan

    def opens_in(self, result: CaseResult) -> float:
        """Return the first period in which it stands in a plan, or infinity if it never does."""
        periods = (build.opens for key, build in result.built.items() if key in self.keys)
        return min(periods, default=np.inf)

    def is_reversed_in(self, result: CaseResult, existing: set[Facility]) -> bool:
        """Return whether a plan gives it the other fate, and keeps all other existing plants."""
        built = result.built.keys()
        return self.keys.isdisjoint(built) == self.chosen and existing - self.keys <= built


def explain(
    project: Project, choice: PlanChoice, only: Sequence[str], alternatives: int
) -> Analysis:
    """Price the candidates that are named in `only`, or else all, and store the analysis."""
    raise_problems(whole_number_problem("`alternatives=`", alternatives, 0, 100))
    stored = choose_plan(project, choice)
    work = partial(_tables, stored=stored, only=only, alternatives=alternatives)
    return solve_cases(stored, choice, KIND, work, only=list(only), alternatives=int(alternatives))


def _tables(
    solver: CaseSolver, *, stored: StoredPlan, only: Sequence[str], alternatives: int
) -> dict[str, pd.DataFrame]:
    """Find the best plan with each candidate's fate reversed, and other sets of sites.

    `only` names the candidates, modes and terminals to price, if not all.
    """
    base_model = CaseModel(solver.study)
    means = means_to_price(stored, only)
    used = [each for each in means if each.is_used_in(solver.base)]
    settled, others_named = stored.run.options["opened"], {each.name for each in means}
    candidates = _candidates(base_model, solver.base, only, settled, others_named)
    new = [site for site in candidates if site.chosen and not site.stands_today]
    is_timed = expand.is_timed(solver.study)
    opening = {site: int(site.opens_in(solver.base)) for site in new if is_timed}
    solver.expect(1 + len(candidates) + len(opening) + len(used) + alternatives)
    # Other searches start from the plan's lanes, which are not stored. With its facilities and its
    # bound given, finding those again takes one linear program.
    planned = warm_start_from(base_model.model, solver.base.built)
    again = Case("The plan itself", base_model, warm_starts=(planned,), floor=solver.base.bound)
    (start,) = solver.run([again], 1)
    reversals = (_reversal(solver, base_model, site, start) for site in candidates)
    postponements = (_delay(base_model, site, period, start) for site, period in opening.items())
    # They run together, so that a hard case gets the time that any other has left.
    losses = (each.case_without(stored, base_model, start) for each in used)
    counts = len(used), len(candidates), len(opening)
    solved = iter(solver.run(chain(losses, reversals, postponements), sum(counts)))
    lost, priced, delayed = (list(islice(solved, count)) for count in counts)
    # Without a terminal, hauls may take routes that the study itself does not have.
    solver.offer(compress(lost, (each.mode for each in used)))
    solver.offer(compress(delayed, (_may_wait(base_model, site) for site in opening)))
    # Closing what exists lifts a condition of the study, so such a plan is not offered.
    plants = solver.study.facilities
    existing = set(rows_of(plants[plants["status"] == "open"], "site", "technology"))
    solver.offer(result for result in (start, *priced) if existing <= result.built.keys())
    others = _next_best(solver, base_model, start, alternatives)
    known = [*solver.known, *priced]
    for at, site in enumerate(candidates):
        reversing = (other for other in known if site.is_reversed_in(other, existing))
        priced[at] = reduce(solver.better, reversing, priced[at])
    for at, (site, period) in enumerate(opening.items()):
        later = (other for other in [*solver.known, *priced] if site.opens_in(other) > period)
        allowed = (other for other in later if existing <= other.built.keys())
        delayed[at] = reduce(solver.better, allowed, delayed[at])
    found = dict(zip(used, lost, strict=True))
    without = []
    for each in means:
        doing_without = (other for other in solver.known if not each.is_used_in(other))
        without.append(reduce(solver.better, doing_without, found.get(each, solver.base)))
    modes = [each.cells(stored, base_model) for each in means]
    sites = [
        {**site.cells, "chosen": site.chosen, "existing": site.stands_today}
        | {"tonnes": site.tonnes_in(solver.base if site.chosen else result)}
        for site, result in zip(candidates, priced, strict=True)
    ]
    ranks = [{"rank": rank} for rank in range(2, len(others) + 2)]
    delays = [{**site.cells, "period": period} for site, period in opening.items()]
    results = priced + others + delayed + without
    cases = enumerate(zip(sites + ranks + delays + modes, results, strict=True), start=1)
    rows = ({"case_id": n, **cells, **solver.figures(result)} for n, (cells, result) in cases)
    sizes = {"sites": len(sites), "alternatives": len(ranks), "delays": len(delays)}
    sizes["modes"] = len(modes)
    return {
        **{name: pd.DataFrame(islice(rows, size)) for name, size in sizes.items()},
        "facilities": solver.facilities(results),
    }


def _candidates(
    base_model: CaseModel,
    base: CaseResult,
    only: Sequence[str],
    settled: Sequence[str],
    others_named: Collection[str],
) -> list[_Candidate]:
    """Return the candidates in `only`, or all that the run has not `settled`.

    The `others_named` are modes and terminals, which need not be candidates too.
    """
    plants = base_model.model.variables.facilities.to_pandas()
    plants = plants[plants["status"] != "closed"]
    labels = plants["site"] + ":" + plants["technology"]
    forced = plants["site"][plants["site"].isin(settled) | labels.isin(settled)]
    candidates, problems = [], []
    for name in dict.fromkeys(only or plants["site"][~plants["site"].isin(forced)]):
        is_site = (plants["site"] == name).any()
        rows = plants[plants["site"] == name if is_site else labels == name]
        if name in others_named and rows["site"].isin(forced).all():
            continue
        if rows["site"].isin(forced).any():
            fix = "Name a run that leaves it free, with `run_id=`."
            problems.append(Problem("`only=`", f"The run forces something open at '{name}'.", fix))
            continue
        if rows.empty:
            known = labels if ":" in name else plants["site"]
            problems.append(_no_candidate(base_model.study, name, known))
            continue
        keys = list(zip(rows["site"], rows["technology"], strict=True))
        chosen = any(key in base.built for key in keys)
        candidates.append(_Candidate(keys[0][0], "" if is_site else keys[0][1], rows, chosen))
    if problems:
        raise InputError(problems)
    return sorted(candidates, key=lambda candidate: not candidate.chosen)


def _no_candidate(study: Study, name: str, known: pd.Series) -> Problem:
    if name == RAIL:
        fix = "Add [rail] to study.toml, and mark the sidings and terminals in the column rail."
        return Problem("`only=`", "The run's study has no railway.", fix)
    for key, reason in study.ruled_out.items():
        if name in (key[0], ":".join(key)):
            fix = f"To price it all the same, solve with `opened={name}`."
            return Problem("`only=`", f"[screening] rules out '{name}'. {reason}", fix)
    return Problem("`only=`", f"The run has no candidate '{name}'.", suggest(name, known.unique()))


def _near_designs(base_model: CaseModel, candidate: _Candidate, built: Design) -> Iterator[Design]:
    """Yield the plan with one of the candidate's facilities added, or with all moved or gone."""
    if not candidate.chosen:
        yield from ({**built, key: Build(1)} for key in sorted(candidate.keys))
        return
    rest = {key: build for key, build in built.items() if key not in candidate.keys}
    yield rest
    plants = base_model.model.variables.facilities
    free = set(rows_of(plants[plants["status"] == "candidate"], *FACILITY)) - built.keys()
    for site in sorted({site for site, _ in free}):
        moved = {(site, kind): built[at, kind] for at, kind in candidate.keys & built.keys()}
        if moved.keys() <= free:
            yield rest | moved


def _is_free_to_keep(solver: CaseSolver, base_model: CaseModel, candidate: _Candidate) -> bool:
    """Return whether any plan without an existing plant could as well have kept it idle.

    Closing it then gains nothing, so the plan's own bound holds without it too.
    """
    v, study = base_model.model.variables, base_model.study
    stages, sites = (rows[rows["site"] == candidate.site] for rows in (v.stages, v.sites))
    columns = np.concatenate([stages["col"], stages["modules_col"], sites["col"]])
    counted = [MEASURES.index(name) for name in (*solver.weights, *solver.limits)]
    return bool(
        set(rows_of(stages, *FACILITY)) <= candidate.keys
        and not base_model.problem.measures[columns][:, counted].any()
        and not candidate.facilities["min_throughput"].any()
        and not (study.rules["what"] == "built").any()
    )


def _reversal(
    solver: CaseSolver, base_model: CaseModel, candidate: _Candidate, start: CaseResult
) -> Case:
    """Return the case with a candidate's fate reversed."""
    title = f"{'Without' if candidate.chosen else 'With'} {candidate.name}"
    if candidate.exists:
        closed = CaseModel(with_choices(base_model.study, opened=(), closed=[candidate.name]))
        floor = start.bound if _is_free_to_keep(solver, base_model, candidate) else -np.inf
        return Case(title, closed, None, (warm_start_from(closed.model, start.built),), floor)
    built = np.zeros((1, base_model.problem.program.size))
    built[0, candidate.facilities["col"]] = 1
    reverse = Rows.of(built, upper=0) if candidate.chosen else Rows.of(built, lower=1)
    # Only a search that may be stopped early needs a good design to start from.
    near = _MOST_NEAR if np.isfinite(solver.jobs.options.deadline) else 0
    designs = islice(_near_designs(base_model, candidate, start.built), near)
    nearby = (warm_start_from(base_model.model, design) for design in designs)
    warm_starts = (*filter(None, [start.warm_start]), *nearby)
    problem = _with_rows(base_model.problem, reverse)
    return Case(title, base_model, problem, warm_starts, start.bound)


def _may_wait(base_model: CaseModel, candidate: _Candidate) -> bool:
    """Return whether the study itself allows the candidate to open later."""
    return base_model.study.settings.phased and not candidate.exists


def _delay(base_model: CaseModel, candidate: _Candidate, period: int, start: CaseResult) -> Case:
    """Return the case in which a candidate may only open after `period`."""
    title, stages = f"With {candidate.name} late", base_model.model.variables.stages
    if not _may_wait(base_model, candidate):
        return Case(title, CaseModel(with_delay(base_model.study, candidate.keys, period + 1)))
    is_candidate = np.array([key in candidate.keys for key in rows_of(stages, *FACILITY)])
    early = np.zeros((1, base_model.problem.program.size))
    early[0, stages["col"][is_candidate & (stages["period"] <= period)]] = 1
    problem = _with_rows(base_model.problem, Rows.of(early, upper=0))
    warm_starts = (start.warm_start,) if start.warm_start else ()
    return Case(title, base_model, problem, warm_starts, start.bound)


def _next_best(
    solver: CaseSolver, base_model: CaseModel, start: CaseResult, count: int
) -> list[CaseResult]:
    """Find the next-best sets of sites. One that only adds sites to a better one is passed over."""
    ranked, last = [solver.base], start
    bounds: list[tuple[_SiteSets, float]] = [([], start.bound)]
    while len(bounds) <= count and all(result.sites for result in ranked):
        barred = [set(result.sites) for result in ranked]
        # Its lanes help, but its design is one of those ruled out.
        warm_starts = (replace(last.warm_start, design=None),) if last.warm_start else ()
        problem, floor = _leaving_one_out(base_model, barred), _bound(bounds, barred)
        case = Case(f"Set {len(bounds) + 1}", base_model, problem, warm_starts, floor)
        (last,) = solver.run([case], 1)
        if not last.has_plan:
            break
        solver.offer([last])
        bounds.append((barred, last.bound))
        ranked = _ranked(solver, bounds)
    return ranked[1:]


def _ranked(solver: CaseSolver, bounds: Sequence[tuple[_SiteSets, float]]) -> list[CaseResult]:
    """Return the plan and a set for each search so far, since a later one may find a better set."""
    ranked = [solver.base]
    for known in sorted(solver.known, key=lambda each: (solver.value(each), each.totals["cost"])):
        barred = [set(result.sites) for result in ranked]
        if len(ranked) < len(bounds) and not _is_barred(known.sites, barred):
            ranked.append(solver.proven(known, _bound(bounds, barred)))
    return ranked


def _bound(bounds: Sequence[tuple[_SiteSets, float]], barred: _SiteSets) -> float:
    """Return the best bound of the searches that ruled out no more than `barred` does."""
    return max(bound for sets, bound in bounds if all(_is_barred(sites, barred) for sites in sets))


def _is_barred(sites: Collection[str], barred: _SiteSets) -> bool:
    return any(others.issubset(sites) for others in barred)


def _leaving_one_out(base_model: CaseModel, site_sets: Sequence[Collection[str]]) -> MilpProblem:
    """Return the problem in which at least one site of each set has nothing built.

    Each site gets a further 0-1 variable, which is 1 if anything is built there.
    """
    sites = pd.Index(sorted({site for sites in site_sets for site in sites}))
    plants = base_model.model.variables.facilities[["site", "col"]].to_pandas()
    plants = plants[plants["site"].isin(sites)]
    first = base_model.problem.program.size
    problem = base_model.problem.with_switches(len(sites))
    rows = np.arange(len(plants))
    columns = np.concatenate([plants["col"], first + sites.get_indexer(plants["site"])])
    entries = (np.repeat([1.0, -1.0], len(plants)), (np.tile(rows, 2), columns))
    used = Rows.of(sparse.csr_array(entries, (len(plants), problem.program.size)), upper=0)
    members = np.zeros((len(site_sets), problem.program.size))
    members[:, first:] = [sites.isin(list(site_set)) for site_set in site_sets]
    return _with_rows(problem, used + Rows.of(members, upper=members.sum(axis=1) - 1))


def _with_rows(problem: MilpProblem, rows: Rows) -> MilpProblem:
    """Return the problem with further constraints, without building the model again."""
    return replace(problem, program=replace(problem.program, rows=problem.program.rows + rows))
