"""Each candidate's price, that of its delay, and the next-best sets of sites."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import islice

import numpy as np
import pandas as pd
from scipy import sparse

from flows.analyses.case_solving import Case, CaseModel, CaseResult, CaseSolver
from geodata.errors import InputError, Problem
from geodata.messages import suggest
from planner.designs import Build, Design, Facility
from planner.milp.problem import MilpProblem
from planner.milp.program import Rows
from planner.model.variables import FACILITY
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
    def exists(self) -> bool:
        return bool((self.facilities["status"] == "open").any())

    @property
    def stands_today(self) -> bool:
        return bool((self.facilities.query("status == 'open'")["first_period"] == 1).any())

    @cached_property
    def keys(self) -> set[Facility]:
        return set(rows_of(self.facilities, "site", "technology"))

    def tonnes_in(self, outcome: CaseResult) -> float:
        tonnes = (amount for key, amount in outcome.tonnes.items() if key in self.keys)
        return sum(tonnes, 0.0) if outcome.has_plan else np.nan

    def opens_in(self, outcome: CaseResult) -> float:
        """The first period in which it stands, which is infinite if it never does."""
        return min(
            (own.opens for key, own in outcome.built.items() if key in self.keys), default=np.inf
        )

    def is_reversed_in(self, outcome: CaseResult, standing: set[Facility]) -> bool:
        """Whether a plan gives it the other fate, and keeps all else that must stand."""
        built = outcome.built.keys()
        return self.keys.isdisjoint(built) == self.chosen and standing - self.keys <= built


def explain(
    trials: CaseSolver, *, only: Sequence[str], settled: Sequence[str], alternatives: int
) -> dict[str, pd.DataFrame]:
    """The best plan with each candidate's fate reversed, and `alternatives` other sets of sites.

    `only` names the candidates to price, if not all. Those in `settled` were forced by the run.
    """
    setup = CaseModel(trials.study)
    candidates = _candidates(setup, trials.base, only, settled)
    new = [own for own in candidates if own.chosen and not own.stands_today]
    opening = {own: int(own.opens_in(trials.base)) for own in new if expand.is_timed(trials.study)}
    trials.expect(1 + len(candidates) + len(opening) + alternatives)
    # Other searches start from the plan's lanes, which are not stored. With its facilities and its
    # bound given, finding those again takes one linear program.
    base = trials.base
    again = Case(
        "The plan itself", setup, None, (warm_start_from(setup.model, base.built),), base.bound
    )
    (start,) = trials.run([again], 1)
    has_limit = bool(np.isfinite(trials.jobs.options.deadline))
    reversals = _reversals(setup, candidates, start, may_stop_early=has_limit)
    priced = trials.run(reversals, len(candidates))
    delayed = trials.run(_delays(setup, opening, start), len(opening))
    trials.offer(late for own, late in zip(opening, delayed, strict=True) if _may_wait(setup, own))
    # Closing what exists lifts a condition of the study, so such a plan is no rival to the plan.
    plants = trials.study.facilities
    standing = set(rows_of(plants[plants["status"] == "open"], "site", "technology"))
    trials.offer(own for own in (start, *priced) if standing <= own.built.keys())
    others = _next_best(trials, setup, start, alternatives)
    found = [*trials.known, *priced]
    priced = [
        reduce(trials.better, (own for own in found if one.is_reversed_in(own, standing)), outcome)
        for one, outcome in zip(candidates, priced, strict=True)
    ]
    for at, (one, period) in enumerate(opening.items()):
        later = (own for own in [*trials.known, *priced] if one.opens_in(own) > period)
        rivals = (own for own in later if standing <= own.built.keys())
        delayed[at] = reduce(trials.better, rivals, delayed[at])
    sites = [
        {"site": own.site, "technology": own.technology, "chosen": own.chosen}
        | {
            "existing": own.stands_today,
            "tonnes": own.tonnes_in(trials.base if own.chosen else outcome),
        }
        for own, outcome in zip(candidates, priced, strict=True)
    ]
    ranks = [{"rank": rank} for rank in range(2, len(others) + 2)]
    delays = [
        {"site": own.site, "technology": own.technology, "period": period}
        for own, period in opening.items()
    ]
    outcomes = priced + others + delayed
    rows = (
        {"case_id": case, **head, **trials.figures(outcome)}
        for case, (head, outcome) in enumerate(
            zip(sites + ranks + delays, outcomes, strict=True), 1
        )
    )
    sizes = {"sites": len(sites), "alternatives": len(ranks), "delays": len(delays)}
    return {
        **{name: pd.DataFrame(islice(rows, size)) for name, size in sizes.items()},
        "facilities": trials.facilities(outcomes),
    }


def _candidates(
    setup: CaseModel, base: CaseResult, only: Sequence[str], settled: Sequence[str]
) -> list[_Candidate]:
    plants = setup.model.variables.facilities.to_pandas()
    plants = plants[plants["status"] != "closed"]
    labels = plants["site"] + ":" + plants["technology"]
    forced = plants["site"][plants["site"].isin(settled) | labels.isin(settled)]
    candidates, problems = [], []
    for name in dict.fromkeys(only or plants["site"][~plants["site"].isin(forced)]):
        is_site = (plants["site"] == name).any()
        rows = plants[plants["site"] == name if is_site else labels == name]
        if rows["site"].isin(forced).any():
            fix = "Name a run that leaves it free, with --run."
            problems.append(Problem("--only", f"The run forces something open at '{name}'.", fix))
            continue
        if rows.empty:
            problems.append(
                _no_candidate(setup.study, name, labels if ":" in name else plants["site"])
            )
            continue
        keys = list(zip(rows["site"], rows["technology"], strict=True))
        chosen = any(key in base.built for key in keys)
        candidates.append(_Candidate(keys[0][0], "" if is_site else keys[0][1], rows, chosen))
    if problems:
        raise InputError(problems)
    return sorted(candidates, key=lambda candidate: not candidate.chosen)


def _no_candidate(study: Study, name: str, known: pd.Series) -> Problem:
    for key, reason in study.ruled_out.items():
        if name in (key[0], ":".join(key)):
            fix = f"To price it all the same, solve with --open {name}."
            return Problem("--only", f"[screening] rules out '{name}'. {reason}", fix)
    return Problem("--only", f"The run has no candidate '{name}'.", suggest(name, known.unique()))


def _near_reversals(setup: CaseModel, own: _Candidate, planned: Design) -> Iterator[Design]:
    """The plan with one of the candidate's facilities added, or with all of them moved or gone."""
    if not own.chosen:
        yield from ({**planned, key: Build(1)} for key in sorted(own.keys))
        return
    rest = {key: build for key, build in planned.items() if key not in own.keys}
    yield rest
    plants = setup.model.variables.facilities
    free = set(rows_of(plants[plants["status"] == "candidate"], *FACILITY)) - planned.keys()
    for site in sorted({site for site, _ in free}):
        moved = {(site, kind): planned[at, kind] for at, kind in own.keys & planned.keys()}
        if moved.keys() <= free:
            yield rest | moved


def _reversals(
    setup: CaseModel, candidates: Sequence[_Candidate], start: CaseResult, *, may_stop_early: bool
) -> Iterator[Case]:
    """A search's first plans can be poor, so one that may stop early starts near the plan's."""
    for own in candidates:
        title = f"{'Without' if own.chosen else 'With'} {own.name}"
        if own.exists:
            # This lifts a condition of the study, so the plan's bound does not hold for it.
            yield Case(title, CaseModel(with_choices(setup.study, opened=(), closed=[own.name])))
        else:
            built = np.zeros((1, setup.problem.program.size))
            built[0, own.facilities["col"]] = 1
            reverse = Rows.of(built, upper=0) if own.chosen else Rows.of(built, lower=1)
            near = islice(_near_reversals(setup, own, start.built), _MOST_NEAR * may_stop_early)
            warm_starts = (
                *filter(None, [start.warm_start]),
                *(warm_start_from(setup.model, one) for one in near),
            )
            yield Case(title, setup, _with_rows(setup.problem, reverse), warm_starts, start.bound)


def _may_wait(setup: CaseModel, candidate: _Candidate) -> bool:
    """Whether the study itself allows a delay."""
    return setup.study.settings.phased and not candidate.exists


def _delays(
    setup: CaseModel, opening: Mapping[_Candidate, int], start: CaseResult
) -> Iterator[Case]:
    warm_starts, stages = (
        (start.warm_start,) if start.warm_start else (),
        setup.model.variables.stages,
    )
    for own, period in opening.items():
        title = f"With {own.name} late"
        if _may_wait(setup, own):
            is_own = np.array([key in own.keys for key in rows_of(stages, "site", "technology")])
            early = np.zeros((1, setup.problem.program.size))
            early[0, stages["col"][is_own & (stages["period"] <= period)]] = 1
            problem = _with_rows(setup.problem, Rows.of(early, upper=0))
            yield Case(title, setup, problem, warm_starts, start.bound)
        else:
            yield Case(title, CaseModel(with_delay(setup.study, own.keys, period + 1)))


def _next_best(
    trials: CaseSolver, setup: CaseModel, start: CaseResult, count: int
) -> list[CaseResult]:
    """A set that only adds sites to a better one gains nothing by them, and is passed over."""
    ranked, last = [trials.base], start
    bounds: list[tuple[_SiteSets, float]] = [([], start.bound)]
    while len(bounds) <= count and all(outcome.sites for outcome in ranked):
        barred = [set(outcome.sites) for outcome in ranked]
        # Its lanes help, but its design is one of those ruled out.
        warm_starts = (replace(last.warm_start, design=None),) if last.warm_start else ()
        problem, floor = _leaving_one_out(setup, barred), _bound(bounds, barred)
        (last,) = trials.run(
            [Case(f"Set {len(bounds) + 1}", setup, problem, warm_starts, floor)], 1
        )
        if not last.has_plan:
            break
        trials.offer([last])
        bounds.append((barred, last.bound))
        ranked = _ranked(trials, bounds)
    return ranked[1:]


def _ranked(trials: CaseSolver, bounds: Sequence[tuple[_SiteSets, float]]) -> list[CaseResult]:
    """The plan, and a set for each search so far. A later search may have found an earlier rank."""
    ranked = [trials.base]
    for own in sorted(trials.known, key=lambda own: (trials.value(own), own.totals["cost"])):
        barred = [set(outcome.sites) for outcome in ranked]
        if len(ranked) < len(bounds) and not _is_barred(own.sites, barred):
            ranked.append(trials.proven(own, _bound(bounds, barred)))
    return ranked


def _bound(bounds: Sequence[tuple[_SiteSets, float]], barred: _SiteSets) -> float:
    """The best bound of the searches that ruled out no more than `barred` does."""
    return max(bound for sets, bound in bounds if all(_is_barred(own, barred) for own in sets))


def _is_barred(sites: Collection[str], barred: _SiteSets) -> bool:
    return any(own.issubset(sites) for own in barred)


def _leaving_one_out(setup: CaseModel, site_sets: Sequence[Collection[str]]) -> MilpProblem:
    """From each set, at least one site has nothing built.

    Each site gets a further 0-1 variable, which is 1 if anything is built there.
    """
    sites = pd.Index(sorted({site for sites in site_sets for site in sites}))
    plants = setup.model.variables.facilities[["site", "col"]].to_pandas()
    plants = plants[plants["site"].isin(sites)]
    first = setup.problem.program.size
    problem = setup.problem.with_switches(len(sites))
    each = np.arange(len(plants))
    columns = np.concatenate([plants["col"], first + sites.get_indexer(plants["site"])])
    entries = (np.repeat([1.0, -1.0], len(plants)), (np.tile(each, 2), columns))
    used = Rows.of(sparse.csr_array(entries, (len(plants), problem.program.size)), upper=0)
    members = np.zeros((len(site_sets), problem.program.size))
    members[:, first:] = [sites.isin(list(own)) for own in site_sets]
    return _with_rows(problem, used + Rows.of(members, upper=members.sum(axis=1) - 1))


def _with_rows(problem: MilpProblem, rows: Rows) -> MilpProblem:
    """A further condition, without building the model again."""
    return replace(problem, program=replace(problem.program, rows=problem.program.rows + rows))
