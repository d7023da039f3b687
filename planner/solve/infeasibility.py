"""Diagnosing why a study is infeasible or unbounded, and wording the error.

Every remedy that comes from a solve has been tried out before it is offered.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from geodata.arrays import Bools, Floats
from geodata.districts.settings import Cap
from geodata.inputs.sources import STUDY_FILE
from geodata.messages import listing
from planner.errors import CAP_FILE, LIMIT_FILE, Change, NoPlanError
from planner.formatting import round_safely
from planner.measures import MEASURES, Amounts
from planner.milp.program import Program, Rows
from planner.milp.search_data import Goal, MilpProblem, SearchResult, Structure
from planner.milp.sensitivity import least_bound
from planner.model.model import Model, build_model
from planner.search_defaults import DEFAULT_GAP
from planner.solve.goals import as_problem, goal_for
from planner.solve.jobs import Job, Jobs
from planner.solve.remedies import ElasticModel, Remedy, add_lane, add_outlet, cell_text, set_cell
from planner.solve.survival import explain_no_survivor
from planner.solve.survival_search import SurvivingProblem
from planner.study import expand
from planner.study.frame import Column, Frame, rows_of
from planner.study.study import Study
from planner.study.variations import with_caps, with_changes, without_cap

_NO_PLAN = "No plan exists."
_log = logging.getLogger("hazplan")
_MOST_REMEDIES = 4
_MOST_LINES = 20
_CAPACITIES = {"capacity", "lifetime_capacity", "periods", "markets"}  # kinds of `Remedy`
_SEE_NEEDS = "`hazplan needs` shows how much waste today's network cannot take, when, and why."
Cause = tuple[str, list[Change]]  # a sentence, and the changes that would remove it


def precheck_feasibility(study: Study, *, lanes_known: bool = True) -> None:
    """Raise `NoPlanError` if it is evident without solving that no plan exists.

    It never refuses a feasible study.
    """
    supply = expand.supply(study)
    supply = supply[supply["tonnes"] > 0]
    first = supply[np.argsort(supply["period"], kind="stable")].distinct(expand.NODE)
    supply = supply.distinct(expand.NODE)
    supply = supply.assign(period=supply.lookup(first, expand.NODE, "period", 0))
    lanes = expand.lanes(study) if lanes_known else expand.hauls(study)
    unwanted = list(_without_outlet(study, supply))
    stranded = unwanted or [*_without_lane(study, supply, lanes), *_without_wagon(study, lanes)]
    if causes := [*stranded, *_without_source(study, lanes)]:
        changes = list(dict.fromkeys(change for _, cure in causes for change in cure))
        lines = [f"{text}\n    {' '.join(change.text for change in cure)}" for text, cure in causes]
        advice = f"\n{_SEE_NEEDS}" if unwanted else ""
        raise NoPlanError(f"{_NO_PLAN}\n{_bullets(lines)}{advice}", [changes])


def explain_failure(
    jobs: Jobs, model: Model, problem: MilpProblem, weights: Amounts, limits: Amounts
) -> NoPlanError:
    """Return the error that says why a search ended infeasible or unbounded."""
    _log.info("This search has no best plan. Looking for the cause.")
    if model.cap_blocks:
        error = _under_cap(jobs, model, problem, limits)
        return error or _unbounded_error(jobs, model, weights, limits)
    anything = _search(jobs, "Any plan", problem, {}, {})
    if anything.x is None:
        return _conflict(jobs, without_cap(model.study))
    if limits and _search(jobs, "Any plan", problem, {}, limits).x is None:
        return _with_remedies(jobs, *_tight_limits(jobs, problem, limits, anything))
    return _unbounded_error(jobs, model, weights, limits)


def ray_problem(model: Model, capped: list[int]) -> MilpProblem:
    """Return the problem of the model's unbounded rays, without the `capped` market rows."""
    program, rows, trades = model.program, model.program.rows, model.variables.trades
    upper = np.where(program.integer, 0, np.inf)
    upper[trades["col"][np.isin(trades["row"], capped)]] = 0
    lower_rows = np.where(np.isfinite(rows.lower), 0, -np.inf)
    cone = Rows(rows.matrix, lower_rows, np.where(np.isfinite(rows.upper), 0, np.inf))
    # With the tonnes summing to 1, the best direction is a single loop.
    cone += Rows.of(np.ones((1, program.size)), upper=1)
    directions = Program(program.cost, cone, program.lower, upper, program.integer).relaxed()
    return MilpProblem(directions, model.expected_units, Structure.none(program.size))


def describe_loop(model: Model, ray: Floats) -> tuple[str, Change | None]:
    """Describe the loop of an unbounded ray, and propose a cap on one of its markets."""
    trades = model.variables.trades
    trades = trades[ray[trades["col"]] > 1e-9].to_pandas().sort_values("direction")
    text = ", ".join(dict.fromkeys(_loop_steps(model, ray)))
    if trades.empty:
        return text, None
    first = trades.iloc[0]
    action = f"Limit what there is to {first['direction']} of '{first['material']}', for example"
    most = max(first["min"], float(np.ceil(model.variables.given()["tonnes"].sum())), 1)
    return text, set_cell(model.study, "markets", first["row"], "max", most, action)


def with_first_failing_period(jobs: Jobs, study: Study, error: NoPlanError) -> NoPlanError:
    """Add the first infeasible period to a study's error, unless time runs out."""
    settings = study.settings
    if settings.periods == 1:
        return error
    model = build_model(replace(without_cap(study), must_survive=False))
    problem = as_problem(model)
    feasible, infeasible = 0, settings.periods
    while infeasible - feasible > 1:
        middle = (feasible + infeasible) // 2
        answer = _search(jobs, f"Up to period {middle}", _until(model, problem, middle), {}, {})
        if answer.x is not None:
            feasible = middle
        elif answer.status == "infeasible":
            infeasible = middle
        else:
            return error
    label = "" if settings.period_labels is None else f" ({settings.period_label(infeasible)})"
    opening = f"{_NO_PLAN} The first period that fails is period {infeasible}{label}."
    return NoPlanError(str(error).replace(_NO_PLAN, opening, 1), error.remedies, infeasible)


@dataclass(frozen=True, eq=False)
class LeastCaps:
    """The least feasible caps on districts, with a plan that meets them.

    Attributes:
        finding: A sentence for each cap that has to rise.
        changes: The edits that raise those caps. There are none if the study's caps can be met.
    """

    answer: SearchResult
    finding: str
    changes: list[Change]


def least_caps(jobs: Jobs, model: Model, problem: MilpProblem, limits: Amounts) -> LeastCaps | None:
    """Find the least feasible caps. Return None if no caps would do, or time runs out.

    Each in turn is set as low as those before it allow. A cap can only rise, so the districts that
    the model leaves out stay below it.
    """
    study, caps = model.study, list(model.cap_blocks)
    goal = goal_for({"risk": 1}, limits, jobs.options, ties=None, method="exact")
    settled: dict[Cap, float] = {}
    findings, changes = [], []
    for cap in caps:
        settled[cap] = study.settings.caps[cap]
        if len(caps) > 1:
            model = build_model(with_caps(study, settled))
            problem = as_problem(model)
        block = model.cap_blocks[cap]
        jobs.expected = 1
        (answer,) = jobs.run(
            Job(f"The least {cap.name}", problem, goal, least_bound, (block.span,))
        )
        if answer.x is None:
            return None
        risk = block.labels["unit"] * (problem.program.rows.matrix[block.span] @ answer.x)
        if risk.max() <= settled[cap] * (1 + 1e-9):
            continue
        settled[cap] = round_safely(float(risk.max()) * (1 + 1e-7), up=True)
        changes.append(_raised_cap(study, cap, settled[cap]))
        figure = cell_text(settled[cap])
        lead = "The" if cap == caps[0] else f"With the cap at {cell_text(settled[caps[0]])}, the"
        if answer.status == "done":
            worst = listing(block.labels["district"][risk >= risk.max() * (1 - 1e-6)])
            outcome = f"would work is {figure}, which is reached in {worst}"
        else:
            outcome = f"was found in time is {figure}. A lower one may work"
        findings.append(f"{lead} least {cap.name} that {outcome}.")
    return LeastCaps(answer, " ".join(findings), changes)


def _raised_cap(study: Study, cap: Cap, least: float) -> Change:
    cells, figure = ((f"districts.{cap.key}", least),), cell_text(least)
    if study.has_cap_from_flag:
        return Change(CAP_FILE, None, cells, f"Raise the {cap.name}: `{cap.argument}={figure}`")
    edit = f"in {STUDY_FILE}, under [districts], set {cap.key} to {figure}"
    text = f"Raise the {cap.name} from {cell_text(study.settings.caps[cap])}: {edit}."
    return Change(STUDY_FILE, None, cells, text)


def _kept_or_sold(study: Study) -> Frame:
    trades, stores = expand.trades(study), expand.storage(study)
    sales = trades[trades["direction"] == "sell"]
    last = stores[(stores["period"] == study.settings.periods) & (stores["final_max"] > 0)]
    return expand.nodes(sales, last)


def _without_outlet(study: Study, supply: Frame) -> Iterator[Cause]:
    plants = expand.facilities(study)[["site", "technology", "status"]]
    recipes = expand.recipes(study).merge(plants)
    usable = recipes[recipes["status"] != "closed"]
    leaving = set(_kept_or_sold(study)["material"]) | {""}
    disposable = set(study.materials["material"]) | {""}
    while True:
        avoidable = (usable["rest"] != "") & (usable["min_recovery"] == 0)
        has_outlet = _among(usable["output"], disposable) | ~(usable["yield"] > 0)
        has_outlet |= avoidable & _among(usable["rest"], disposable)
        works = usable.totals(["site", "technology", "input"], ~has_outlet) == 0
        if (remaining := leaving | set(usable["input"][works])) == disposable:
            break
        disposable = remaining
    for rows in supply[~_among(supply["material"], disposable)].split(["material"]):
        material, sites, row = rows["material"][0], listing(rows["site"]), rows["row"][0]
        since = _since(study, rows["period"].min())
        where = f"'{material}' arises at {sites}{since} ({study.names.rows('supply', [row])})"
        yield from _dead_ends(study, where, material, recipes, usable[~has_outlet])


def _dead_ends(
    study: Study, subject: str, material: str, recipes: Frame, blocked: Frame
) -> Iterator[Cause]:
    """Follow the first blocked recipe down to the material that has nowhere to go."""
    seen = {material}
    while len(onward := blocked[(blocked["input"] == material) & ~_among(blocked["output"], seen)]):
        material = onward["output"][0]
        subject += f", and '{onward['technology'][0]}' makes '{material}' of it"
        seen.add(material)
    closed = recipes[(recipes["input"] == material) & (recipes["status"] == "closed")]
    if not len(closed):
        text = f"{subject}, but no facility accepts '{material}' and no market takes it."
    else:
        names = listing(closed["site"] + ":" + closed["technology"])
        text = f"{subject}, but every facility that accepts '{material}' is closed ({names})."
        if study.ruled_out.keys().isdisjoint(rows_of(closed, "site", "technology")):
            text += " Make one a candidate."
        else:
            text += " Relax [screening], or add a site that passes it."
    if len(stores := study.storage.index[study.storage["material"] == material]):
        where = f"{study.names.label('storage')}, row {stores[0]}"
        text += f" Its stores must end empty: see final_max in {where}."
    yield text, [add_outlet(study, material)]


def _without_lane(study: Study, supply: Frame, lanes: Frame) -> Iterator[Cause]:
    takers = expand.destinations(study)
    served = Frame.concat(takers, lanes.rename({"from": "site"}), _kept_or_sold(study))
    for row in supply[~supply.isin(served, expand.NODE)].records():
        site, material = row["site"], row["material"]
        sites = takers["site"][takers["material"] == material]
        since, where = _since(study, row["period"]), study.names.rows("supply", [row["row"]])
        text = f"'{material}' arises at '{site}'{since} ({where}), but no lane"
        if not len(sites):
            yield f"{text} or store there takes it.", [add_outlet(study, material)]
        else:
            change = add_lane(study, site, sites[0], material)
            yield f"{text} leads from there to a site that takes it ({listing(sites)}).", [change]


def _without_wagon(study: Study, lanes: Frame) -> Iterator[Cause]:
    """Yield the supply that has only lanes by rail, and too few tonnes for them."""
    if "mode" not in lanes or not (rail := study.settings.rail):
        return
    by_rail, starts = expand.needs_wagons(study, lanes), lanes.rename({"from": "site"})
    served = Frame.concat(expand.destinations(study), starts[~by_rail], _kept_or_sold(study))
    supply, small = expand.supply(study), expand.small_sources(study)
    rows = supply[(supply["tonnes"] > 0) & supply.isin(small, [*expand.NODE, *expand.WHEN])]
    rows = rows[~rows.isin(served, expand.NODE)].merge(starts[by_rail][[*expand.NODE, "to"]])
    for row in rows.distinct(expand.NODE).records():
        site, material = row["site"], row["material"]
        where = study.names.rows("supply", [row["row"]])
        text = (
            f"'{material}' can leave '{site}' only by rail, but has less than a wagon's load there "
            f"in {study.settings.when(row['period'])} ({where}). payload_t in [rail] is "
            f"{rail.payload_t:g}."
        )
        yield text, [add_lane(study, site, row["to"], material)]


def _without_source(study: Study, lanes: Frame) -> Iterator[Cause]:
    origins, stores = expand.origins(study), study.written["storage"]
    late = stores[~np.isnan(stores["shortage_cost"])]
    reached = Frame.concat(origins, lanes.rename({"to": "site"}), late)
    rows = expand.markets(study)
    rows = rows[(rows["direction"] == "sell") & (rows["min"] > 0) & (rows["site"] != "")]
    for row in rows[~rows.isin(reached, expand.NODE)].distinct(["row"]).records():
        site, material = row["site"], row["material"]
        where = f"{study.names.label('markets')}, row {row['row']}"
        text = f"'{site}' needs '{material}' ({where}), but "
        sites = origins["site"][origins["material"] == material]
        if not len(sites):
            change = set_cell(study, "markets", row["row"], "min", 0, "Drop the demand")
            yield text + "nothing supplies, makes or sells it.", [change]
        else:
            change = add_lane(study, sites[0], site, material)
            yield text + f"no lane brings it from {listing(sites)}.", [change]


def _since(study: Study, period: int) -> str:
    return f" from period {period}" if study.settings.periods > 1 else ""


def _among(cells: Column, names: set[str]) -> Bools:
    return np.array([cell in names for cell in cells], dtype=bool)


def _loop_steps(model: Model, ray: Floats) -> Iterator[str]:
    v = model.variables
    files = {table: model.study.names.label(table) for table in ("markets", "storage")}
    trade = "'{material}' at '{site}' for {price:g} ({markets}, row {row})"
    for rows, words in (
        (v.trades[v.trades["direction"] == "buy"], f"buy {trade}"),
        (v.shipments, "haul '{material}' from '{from}' to '{to}'"),
        (v.processing, "process '{material}' by '{technology}' at '{site}'"),
        (v.stock, "store '{material}' at '{site}'"),
        (v.trades[v.trades["direction"] == "sell"], f"sell {trade}"),
        (v.shortage, "deliver it late or never at '{site}' ({storage}, row {row})"),
    ):
        for row in rows[ray[rows["col"]] > 1e-9].records():
            yield words.format_map(row | files)


def _until(model: Model, problem: MilpProblem, last: int) -> MilpProblem:
    """Return the problem without any constraint on the tonnes of periods after `last`."""
    rows = problem.program.rows
    is_later = np.zeros(len(rows), dtype=bool)
    for block in model.constraint_blocks.values():
        if "period" in block.key:
            is_later[block.span] = block.labels["period"] > last
    has_flows = abs(rows.matrix) @ ~problem.program.integer != 0
    is_later &= has_flows | (np.diff(rows.matrix.indptr) == 0)  # Rows on buildings alone stay.
    lower, upper = np.where(is_later, -np.inf, rows.lower), np.where(is_later, np.inf, rows.upper)
    program = replace(problem.program, rows=replace(rows, lower=lower, upper=upper))
    return replace(problem, program=program)


def _search(
    jobs: Jobs, title: str, problem: MilpProblem, weights: Amounts, limits: Amounts
) -> SearchResult:
    """Search exactly, whichever method was asked for, and break no ties."""
    goal = goal_for(weights, limits, jobs.options, ties=None, method="exact")
    return jobs.run(Job(title, problem, goal))[0]


def _under_cap(
    jobs: Jobs, model: Model, problem: MilpProblem, limits: Amounts
) -> NoPlanError | None:
    """Blame the study, its cap on districts or the limits. Return None if a plan exists."""
    alone = least_caps(jobs, model, problem, {})
    if alone is None:
        return _conflict(jobs, without_cap(model.study))
    within = least_caps(jobs, model, problem, limits) if limits else alone
    if within and not within.changes:
        return None
    plans = "plans that survive" if model.study.must_survive else "plans"
    named = f"the limit on {' and '.join(limits)}"
    if limits and jobs.cut_short:
        # A cap that was only found in time does not prove that the cap alone is to blame.
        cause = f"The study has {plans}, but none within both its cap and {named}."
        return _with_remedies(jobs, cause, [within.changes] if within else [])
    if alone.changes:
        caps = model.study.settings.caps
        kept = " and ".join(f"{cap.subject} within {cell_text(caps[cap])}" for cap in caps)
        cause = f"The study has {plans}, but none keeps every district's {kept}."
        if limits and within:
            cause += f" What follows allows for {named}."
        elif limits:
            cause += f" Leave out {named} as well."
        least = within or alone
        return _with_remedies(jobs, f"{cause} {least.finding}", [least.changes])
    cause, remedies = _tight_limits(jobs, problem, limits, alone.answer)
    if within:
        cause = f"The study has {plans}, but none within both its cap and {named}. {within.finding}"
        remedies.insert(0, within.changes)
    return _with_remedies(jobs, cause, remedies)


def _conflict(jobs: Jobs, study: Study) -> NoPlanError:
    if study.must_survive and (error := explain_no_survivor(jobs, study)):
        return error
    study = replace(study, must_survive=False)
    return with_first_failing_period(jobs, study, _least_changes(jobs, study))


def _least_changes(jobs: Jobs, study: Study) -> NoPlanError:
    elastic = ElasticModel(study)
    goal = Goal(weights=np.ones(1), limits=np.full(1, np.inf), gap=DEFAULT_GAP)
    remedies: list[Remedy] = []
    banned: set[str] = set()
    while len(remedies) < _MOST_REMEDIES:
        (answer,) = jobs.run(Job("The least change", elastic.problem(banned), goal))
        if answer.x is None or not (remedy := elastic.remedy(answer.x)).changes:
            break
        changed = as_problem(build_model(with_changes(study, remedy.changes)))
        if _search(jobs, "Any plan", changed, {}, {}).x is not None:
            remedies.append(remedy)
            # Exporting the waste would solve anything, so it is only ever the first resort left.
            banned.add("markets")
        banned |= remedy.kinds
    if not remedies and jobs.stopped:
        return NoPlanError(f"{_NO_PLAN} There was no time left to find out why.")
    if not remedies:
        return NoPlanError(f"{_NO_PLAN} No change to its limits or lanes was found that gives one.")
    subjects = dict.fromkeys(subject for remedy in remedies for subject in remedy.subjects)
    cause = f"The tonnes to be dealt with cannot be reconciled with: {listing(subjects, most=8)}."
    if any(remedy.kinds & _CAPACITIES for remedy in remedies):
        cause += f"\n{_SEE_NEEDS}"
    return _with_remedies(jobs, cause, [remedy.changes for remedy in remedies])


def _tight_limits(
    jobs: Jobs, problem: MilpProblem, limits: Amounts, anything: SearchResult
) -> tuple[str, list[list[Change]]]:
    def raised(name: str, answer: SearchResult) -> Change:
        value = round_safely(float(answer.totals[MEASURES.index(name)]), up=True)
        text = (
            f"Raise the limit on {name} from {cell_text(limits[name])}: "
            f'`limits={{"{name}": {cell_text(value)}}}`'
        )
        return Change(LIMIT_FILE, None, ((name, value),), text)

    remedies = []
    for name in limits:
        others = {other: most for other, most in limits.items() if other != name}
        answer = _search(jobs, f"Least {name}", problem, {name: 1}, others)
        if answer.x is not None:
            remedies.append([raised(name, answer)])
    if not remedies:
        # No one limit is to blame, so each in turn is set as low as those before it allow.
        settled: dict[str, float] = {}
        for name in limits:
            answer = _search(jobs, f"Least {name}", problem, {name: 1}, settled)
            anything = anything if answer.x is None else answer
            settled[name] = max(limits[name], float(anything.totals[MEASURES.index(name)]))
        remedies.append([raised(n, anything) for n in limits if settled[n] > limits[n]])
    plans = "plans that survive" if isinstance(problem, SurvivingProblem) else "plans"
    cause = f"The study has {plans}, but none within the limit on {' and '.join(limits)}."
    return cause, remedies


def _unbounded_error(jobs: Jobs, model: Model, weights: Amounts, limits: Amounts) -> NoPlanError:
    lines: list[str] = []
    changes: list[Change] = []
    # The search may have failed on the objective, or on any measure that breaks its ties.
    ties: list[str] = [*model.study.settings.objectives, "cost"]
    for objective in (weights, *({name: 1.0} for name in dict.fromkeys(ties))):
        while len(lines) < _MOST_LINES:
            problem = ray_problem(model, [change.row or 0 for change in changes])
            ray = _search(jobs, "A loop", problem, objective, dict.fromkeys(limits, 0))
            if ray.x is None or ray.value > -1e-9:
                break
            loop, cap = describe_loop(model, ray.x)
            advice = cap.text if cap else "Give one of these a capacity."
            lines.append(f"{' and '.join(objective)} falls without end: {loop}.\n    {advice}")
            if cap is None:
                break
            changes.append(cap)
    message = "No best plan exists, because a loop gains more the more it is used.\n"
    return NoPlanError(message + _bullets(lines), [changes] if changes else [])


def _with_remedies(jobs: Jobs, cause: str, remedies: Sequence[Sequence[Change]]) -> NoPlanError:
    parts = [f"{_NO_PLAN} {cause}"]
    first = "The least change that gives a plan:"
    if jobs.cut_short:
        first = "The search was cut short, so a smaller change may do. This one gives a plan:"
    for at, remedy in enumerate(remedies):
        parts.append("Or else:" if at else first)
        parts.append(_bullets([change.text for change in remedy]))
    return NoPlanError("\n".join(parts), remedies)


def _bullets(lines: Sequence[str]) -> str:
    more = [f"and {len(lines) - _MOST_LINES} more"] if len(lines) > _MOST_LINES else []
    return "\n".join(f"  - {line}" for line in (*lines[:_MOST_LINES], *more))
