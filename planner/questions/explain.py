"""Each candidate's price, and the next-best sets of sites."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
import pandas as pd
from scipy import sparse

from geodata.inputs.problems import InputError, Problem, suggest
from planner.differences import Facility
from planner.milp import task
from planner.milp.program import Rows
from planner.questions.trials import Outcome, Setup, Trial, Trials
from planner.study.frame import rows_of
from planner.study.variations import with_choices

_SiteSets = Sequence[set[str]]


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

    @cached_property
    def keys(self) -> set[Facility]:
        return set(rows_of(self.facilities, "site", "technology"))

    def tonnes_in(self, outcome: Outcome) -> float:
        tonnes = (amount for key, amount in outcome.tonnes.items() if key in self.keys)
        return sum(tonnes, 0.0) if outcome.has_plan else np.nan

    def is_reversed_in(self, outcome: Outcome, standing: set[Facility]) -> bool:
        """Whether a plan gives it the other fate, and keeps all else that must stand."""
        built = outcome.modules.keys()
        return self.keys.isdisjoint(built) == self.chosen and standing - self.keys <= built


def explain(
    trials: Trials, *, only: Sequence[str], settled: Sequence[str], alternatives: int
) -> dict[str, pd.DataFrame]:
    """The best plan with each candidate's fate reversed, and `alternatives` other sets of sites.

    `only` names the candidates to price, if not all. Those in `settled` were forced by the run.
    """
    setup = Setup(trials.study)
    candidates = _candidates(setup, trials.base, only, settled)
    trials.expect(1 + len(candidates) + alternatives)
    # A stored plan has no basis to start from, so it is found once more.
    (start,) = trials.run([Trial("The plan itself", setup)], 1)
    priced = trials.run(_reversals(setup, candidates, start), len(candidates))
    # Closing what exists lifts a condition of the study, so such a plan is no rival to the plan.
    plants = trials.study.facilities
    standing = set(rows_of(plants[plants["status"] == "open"], "site", "technology"))
    trials.offer(own for own in (start, *priced) if standing <= own.modules.keys())
    others = _next_best(trials, setup, start, alternatives)
    found = [*trials.known, *priced]
    priced = [
        reduce(trials.better, (own for own in found if one.is_reversed_in(own, standing)), outcome)
        for one, outcome in zip(candidates, priced, strict=True)
    ]
    sites = [
        {"site": own.site, "technology": own.technology, "chosen": own.chosen}
        | {"existing": own.exists, "tonnes": own.tonnes_in(trials.base if own.chosen else outcome)}
        for own, outcome in zip(candidates, priced, strict=True)
    ]
    ranks = [{"rank": rank} for rank in range(2, len(others) + 2)]
    rows = [
        {"case_id": case, **head, **trials.figures(outcome), **trials.change(outcome)}
        for case, (head, outcome) in enumerate(zip(sites + ranks, priced + others, strict=True), 1)
    ]
    return {
        "sites": pd.DataFrame(rows[: len(sites)]),
        "alternatives": pd.DataFrame(rows[len(sites) :]),
        "facilities": trials.facilities(priced + others),
    }


def _candidates(
    setup: Setup, base: Outcome, only: Sequence[str], settled: Sequence[str]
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
            fix = suggest(name, labels if ":" in name else plants["site"].unique())
            problems.append(Problem("--only", f"The run has no candidate '{name}'.", fix))
            continue
        keys = list(zip(rows["site"], rows["technology"], strict=True))
        chosen = any(key in base.modules for key in keys)
        candidates.append(_Candidate(keys[0][0], "" if is_site else keys[0][1], rows, chosen))
    if problems:
        raise InputError(problems)
    return sorted(candidates, key=lambda candidate: not candidate.chosen)


def _reversals(setup: Setup, candidates: Sequence[_Candidate], start: Outcome) -> Iterator[Trial]:
    leads = (start.lead,) if start.lead else ()
    for own in candidates:
        title = f"{'Without' if own.chosen else 'With'} {own.name}"
        if own.exists:
            # This lifts a condition of the study, so the plan's bound does not hold for it.
            yield Trial(title, Setup(with_choices(setup.study, opened=(), closed=[own.name])))
        else:
            built = np.zeros((1, setup.problem.program.size))
            built[0, own.facilities["col"]] = 1
            reverse = Rows.of(built, upper=0) if own.chosen else Rows.of(built, lower=1)
            yield Trial(title, setup, _with_rows(setup.problem, reverse), leads, start.bound)


def _next_best(trials: Trials, setup: Setup, start: Outcome, count: int) -> list[Outcome]:
    """A set that only adds sites to a better one gains nothing by them, and is passed over."""
    ranked, last = [trials.base], start
    bounds: list[tuple[_SiteSets, float]] = [([], start.bound)]
    while len(bounds) <= count and all(outcome.sites for outcome in ranked):
        barred = [set(outcome.sites) for outcome in ranked]
        # Its lanes help, but its design is one of those ruled out.
        leads = (replace(last.lead, design=None),) if last.lead else ()
        problem, floor = _leaving_one_out(setup, barred), _bound(bounds, barred)
        (last,) = trials.run([Trial(f"Set {len(bounds) + 1}", setup, problem, leads, floor)], 1)
        if not last.has_plan:
            break
        trials.offer([last])
        bounds.append((barred, last.bound))
        ranked = _ranked(trials, bounds)
    return ranked[1:]


def _ranked(trials: Trials, bounds: Sequence[tuple[_SiteSets, float]]) -> list[Outcome]:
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


def _leaving_one_out(setup: Setup, site_sets: Sequence[Collection[str]]) -> task.Problem:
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


def _with_rows(problem: task.Problem, rows: Rows) -> task.Problem:
    """A further condition, without building the model again."""
    return replace(problem, program=replace(problem.program, rows=problem.program.rows + rows))
