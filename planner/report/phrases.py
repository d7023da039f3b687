"""The phrases that the report and the command line share about changed plans."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from geodata.messages import counted
from planner.designs import Build, Design, Facility, design_of
from planner.estimates import Estimate
from planner.formatting import and_list, exact, figure, gap_percent, nearly_equal, percent, roughly
from planner.measures import MEASURES, objective_of
from planner.report import wording

if TYPE_CHECKING:
    import pandas as pd

    from planner.results import Analysis, Plan

_ASKED = {
    "weights": "the weight on {}",
    "limits": "the limit on {}",
    "opened": "sites forced open",
    "closed": "sites forced shut",
    "gap": "the gap asked for",
}
# The parts of a plan's risk that belong to no district.
UNPLACED = {
    "outside": "People outside every district",
    "places": "People counted at work, at school or at other places",
    "assumed": "People assumed where the population layer has no data",
    "listed_lanes": "Listed lanes, which have no course on the map",
    "uncounted": "Sites whose given people are not in the population layer",
    "stock": "Stock",
    "markets": "Sales and purchases",
}
# How the warning starts that a question has come upon a better plan.
BEATEN = "Another plan that was found beats the plan in question"
WITHOUT_PLAN = {
    "no plan": "no plan exists",
    "unbounded": "unbounded",
    "unknown": "no answer was found",
}
NOT_SETTLED = "not settled"
_CUT_SHORT = ("feasible", "unknown")


class Names(NamedTuple):
    """What to call a site, and a period."""

    site: Callable[[str], str] = str
    when: Callable[[int], str] = "period {}".format


def designs(analysis: Analysis) -> Mapping[int, Design]:
    """What each case builds."""
    found: dict[int, dict[Facility, Build]] = defaultdict(dict)
    for row in analysis.tables["facilities"].query("modules > 0").itertuples():
        found[row.case_id][row.site, row.technology] = Build.read(row.modules, row.added)
    return found


def swaps(before: Design, after: Design, names: Names, *, apart_from: str = "") -> str:
    """`adds landfill at B; drops landfill at A`. What happens at one site may go without saying."""
    groups: dict[str, dict[str, list[str]]] = {
        v: {} for v in ("adds", "drops", "resizes", "retimes")
    }
    for site, technology in {**before, **after}:
        old, new = (design.get((site, technology), Build()) for design in (before, after))
        if old != new and not (site == apart_from and not new.modules):
            verb, how = _swap(old, new, names)
            groups[verb].setdefault(site, []).append(f"{technology} ({how})" if how else technology)
    return "; ".join(
        f"{verb} " + ", ".join(f"{and_list(own)} at {names.site(s)}" for s, own in sites.items())
        for verb, sites in groups.items()
        if sites
    )


def _swap(old: Build, new: Build, names: Names) -> tuple[str, str]:
    if not new.modules:
        return "drops", ""
    if old.modules == new.modules:
        moved = [(a, b) for a, b in zip(old.periods, new.periods, strict=True) if a != b]
        was, now = (
            and_list(map(names.when, dict.fromkeys(own))) for own in zip(*moved, strict=True)
        )
        return "retimes", f"{now} instead of {was}"
    size = counted(new.modules, "module")
    when = f"in {and_list(map(names.when, dict.fromkeys(new.added)))}" if new.added else ""
    if old.modules:
        return "resizes", f"to {size}, {when}" if when else f"to {size}"
    return "adds", ", ".join(filter(None, [size if new.modules > 1 else "", when]))


def measures_of(plan: Plan, objectives: Iterable[str], *tables: pd.DataFrame) -> list[str]:
    """The measures worth a column: those in the objective, then others that are not all 0."""
    used = (m for m in MEASURES if plan.totals[m] or any(t[m].fillna(0).any() for t in tables))
    return list(dict.fromkeys([*plan.weights, *(m for m in objectives if m in MEASURES), *used]))


def shift(change: float, base: float) -> str:
    """`+2.3%`, or the amount where a share would mean nothing."""
    if nearly_equal(base + change, base):
        return "same"
    sign = "+" if change > 0 else "\N{MINUS SIGN}"
    if base > 0 and base + change >= 0:
        share = abs(change) / base
        return sign + (f"{100 * share:.3f}%" if share < 1e-4 else percent(share, over=">"))
    return sign + roughly(abs(change))


def ranged(estimate: Estimate, say: Callable[[float], str] = figure) -> str:
    """`120` if the range is narrow, and else `80 to 150`, `at most 150` or `not settled`."""
    if estimate.is_narrow:
        return say(estimate.found)
    match math.isfinite(estimate.low), math.isfinite(estimate.high):
        case True, True:
            return " to ".join(dict.fromkeys(map(say, (estimate.low, estimate.high))))
        case False, True:
            return f"at most {say(estimate.high)}"
        case True, False if estimate.low > 0:
            return f"at least {say(estimate.low)}"
        case _:
            return NOT_SETTLED


def _signed(change: float) -> str:
    return ("+" if change > 1e-9 else "") + figure(change)


def amount(row: Mapping[str, Any]) -> str:
    """A case's change in the objective: `+72,937`, or its range. Blank if it has no plan."""
    if row["status"] in WITHOUT_PLAN:
        return ""
    return ranged(Estimate.read(row, "objective_change"), _signed)


def _shifts(estimate: Estimate, base: float) -> str:
    """`+2.3%`, or a range such as `0 to +6.1%`."""
    if estimate.is_narrow:
        return shift(estimate.found, base)
    return ranged(estimate, lambda end: shift(end, base).replace("same", "0"))


def standing(row: Mapping[str, Any], plan: Plan) -> str:
    """A case's objective against the plan's: a share, a tie, or why there is neither."""
    if row["status"] in WITHOUT_PLAN:
        return WITHOUT_PLAN[row["status"]]
    if row["tie"]:
        return "tie"
    if math.isnan(row["objective_change"]):
        return NOT_SETTLED
    return _shifts(Estimate.read(row, "objective_change"), objective_of(plan.totals, plan.weights))


def so_far(row: Mapping[str, Any]) -> str:
    """What to add to the description of a case's plan if it may not be the best. Else blank."""
    is_rough = row["status"] == "feasible"
    return f" (only the best found: its gap is {gap_percent(row['gap'])})" if is_rough else ""


def precision(analysis: Analysis, plan: Plan, currency: str) -> str:
    """What a question's ties, ranges and single figures prove. Blank if all of them are exact."""
    rows = [
        (Estimate.read(row, name), row["tie"])
        for table in analysis.tables.values()
        for name in ("objective_change", "regret")
        if name in table
        for row in table.to_dict("records")
        if row["status"] not in WITHOUT_PLAN and row.get("kept_status") not in WITHOUT_PLAN
    ]
    said = []
    if off := max((own.high - own.low for own, _ in rows if own.is_narrow), default=0):
        most = wording.objective_amount(off, plan.weights, currency)
        said.append(f"A difference that is given as one figure may be off by up to {most}.")
    if any(not own.is_narrow for own, _ in rows):
        said.append("A range is all that the searches prove.")
    if tied := max((max(-own.low, own.high) for own, is_tie in rows if is_tie), default=0):
        most = wording.objective_amount(tied, plan.weights, currency)
        said.append(f"Each tie is a difference that is proven to be at most {most}.")
    return " ".join(said)


def least(measure: str) -> str:
    """`the least risk`, `the fewest fatal crashes`."""
    superlative = "fewest" if wording.is_countable(measure) else "least"
    return f"the {superlative} {wording.WORDS[measure].noun}"


def measure_shift(row: Mapping[str, Any], name: str, plan: Plan) -> str:
    """A case's change in one measure. In the objective itself, a tie is called one."""
    if math.isnan(row[name]):
        return ""
    if list(plan.weights) == [name] and (row["tie"] or plan.weights[name] == 1):
        return standing(row, plan)
    change = row[f"{name}_change"]
    return NOT_SETTLED if math.isnan(change) else shift(change, plan.totals[name])


def regret(row: Mapping[str, Any]) -> str:
    """What keeping the plan's facilities costs in a changed study."""
    if row["status"] in WITHOUT_PLAN:
        return ""
    if row["kept_status"] in WITHOUT_PLAN:
        return "cannot cope" if row["kept_status"] == "no plan" else NOT_SETTLED
    share = _shifts(Estimate.read(row, "regret"), row["objective"])
    return "none" if share in ("same", "0") else share + (" (tie)" if row["tie"] else "")


def share(row: Mapping[str, Any], name: str) -> str:
    """How often a site is chosen: `85%`, or a range. Blank if there is nothing to count in."""
    if math.isnan(row[name]) and math.isnan(row[f"{name}_high"]):
        return ""
    if math.isnan(row[f"{name}_high"]):
        return percent(row[name])
    return ranged(Estimate.read(row, name), percent)


def sureness(draws: pd.DataFrame, noun: str) -> str:
    """The draws in a few sentences."""
    solved = draws[draws["status"].isin(["optimal", "feasible"])]
    beaten = solved[(solved["regret_low"] > 0) & ~solved["tie"]]
    failing, hopeless = (solved["kept_status"] == "no plan").sum(), draws["status"] == "no plan"
    unknown = len(draws) - solved["tie"].sum() - len(beaten) - failing - hopeless.sum()
    said = [
        f"The plan's facilities are {'proven ' if unknown else ''}the best, or tie with it, in "
        f"{solved['tie'].sum()} of {counted(len(draws), 'draw')}."
    ]
    if beaten["regret_high"].hasnans:
        said.append(f"In {len(beaten)}, others do better, by an amount that is not settled.")
    elif len(beaten):
        worst = beaten.loc[beaten["regret_high"].idxmax()]
        most = worst["regret_high"]
        said.append(
            f"In {len(beaten)}, others do better, by at most {roughly(most)} in "
            f"{noun} ({shift(most, worst['objective'])} in that draw)."
        )
    if failing:
        said.append(f"In {failing}, they cannot cope, though others could.")
    if hopeless.any():
        said.append(f"In {hopeless.sum()}, no plan exists at all.")
    if unknown:
        said.append(f"For {unknown}, the searches did not settle it.")
    return " ".join(said)


def swept(analysis: Analysis) -> str:
    """`supply.tonnes where material is solvents`."""
    options = analysis.options
    where = and_list(f"{key} is {cell}" for key, cell in options["where"].items())
    return str(options["name"]) + (f" where {where}" if where else "")


def step(analysis: Analysis, value: float) -> str:
    """A sweep's value, or its factor."""
    sign = "\N{MULTIPLICATION SIGN}" if analysis.options["scale"] else ""
    return sign + exact(value)


def turns(analysis: Analysis, names: Names) -> list[str]:
    """A sentence for each place where a sweep's plan changes."""
    built = designs(analysis)
    status = analysis.tables["steps"].set_index("case_id")["status"]
    said = []
    for turn in analysis.tables["turns"].itertuples():
        low, high = status[turn.case_below], status[turn.case_above]
        if high in WITHOUT_PLAN:
            what = "no plan exists any more" if high == "no plan" else "the study becomes unbounded"
        elif low in WITHOUT_PLAN:
            what = "a best plan begins to exist"
        else:
            what = f"the best plan {swaps(built[turn.case_below], built[turn.case_above], names)}"
        if turn.tie:
            what += " (within this step, the two tie)"
        said.append(
            f"Between {step(analysis, turn.below)} and {step(analysis, turn.above)}, {what}."
        )
    if said and (rough := int(status.isin(_CUT_SHORT).sum())):
        values = counted(rough, "value")
        said.append(f"At {values} the best plan is not settled, so there may be other changes.")
    return said


def no_turn(analysis: Analysis) -> str:
    """What to say of a sweep that found no change."""
    steps = analysis.tables["steps"]
    if (steps["status"] == "no plan").all():
        return "No plan exists at any value tried."
    if steps["status"].isin(_CUT_SHORT).any():
        return "Whether the plan changes is not settled, because searches were cut short."
    if len(steps) > 1 and steps["objective"].notna().all():
        return "What is built does not change over the values tried."
    return "Too few values have a plan to show a change."


def delayed(row: Mapping[str, Any], names: Names) -> str:
    """`Quarry not ready in 2032`, for a row of the delays."""
    name = ":".join(filter(None, (names.site(row["site"]), row["technology"])))
    return f"{name} not ready in {names.when(row['period'])}"


def compared(row: Mapping[str, Any], base: float) -> str:
    """The change in one measure from a plan that has `base` of it, in a row with that `change`."""
    share = _shifts(Estimate.read(row, "change"), base)
    return share + (" (tie)" if row["tie"] and share != "same" else "")


def differing(row: Mapping[str, Any]) -> str:
    """One of a comparison's inputs: `km of A, Near in lanes`."""
    source, key, field = row["source"], row["key"], row["field"]
    if source == "question":
        part, _, measure = field.partition(".")
        return str(_ASKED.get(part, field)).format(measure)
    if source == "region":
        return "the roads, people and routes (their snapshot)"
    return f"{field or 'the row'}{f' of {key}' if key else ''} in {source}"


def both_designs(analysis: Analysis) -> tuple[Design, Design]:
    """What a comparison's two plans build."""
    rows = {(r.site, r.technology): r for r in analysis.tables["facilities"].itertuples()}
    return (
        {key: Build.read(r.modules_a, r.added_a) for key, r in rows.items() if r.modules_a},
        {key: Build.read(r.modules_b, r.added_b) for key, r in rows.items() if r.modules_b},
    )


def against_today(
    analysis: Analysis, plan: Plan, measures: Iterable[str], name: str, names: Names
) -> str:
    """What a plan gains and loses against the existing network, asked the same."""
    rows = analysis.tables["plans"].to_dict("records")
    today = rows[0]
    if today["status"] == "no plan":
        if any(row["status"] not in WITHOUT_PLAN for row in rows):
            return (
                f"Today's facilities can deal with the waste, but not within the limits of {name}."
            )
        if period := today["fails_in"]:
            until = f"cope up to {names.when(period - 1)}, and " if period > 1 else ""
            return f"Today's facilities alone {until}fall short in {names.when(period)}."
        terms = f"the terms of {name}" if plan.limits else "the study's needs"
        return f"Today's facilities alone cannot meet {terms}."
    if today["status"] in WITHOUT_PLAN:
        return "No answer was found for today's facilities."
    changes = swaps(designs(analysis)[today["case_id"]], design_of(plan), names)
    if not changes:
        return f"{name.capitalize()} uses just today's facilities."
    change, noun = Estimate.read(today, "objective_change"), wording.objective(plan.weights)
    is_range = not (change.is_narrow or today["tie"])
    effects = [
        f"{wording.change(today[m], plan.totals[m], m)} {wording.WORDS[m].noun}"
        for m in measures
        if measure_shift(today, m, plan) not in ("same", "tie", NOT_SETTLED)
        and not (is_range and list(plan.weights) == [m])
    ]
    said = [f"{name.capitalize()} {changes}."]
    if effects:
        said.append(f"Today's facilities alone give {and_list(effects)}.")
    if today["tie"]:
        said.append(f"On {noun}, the two tie.")
    elif is_range:
        shares = _shifts(change, objective_of(plan.totals, plan.weights))
        said.append(f"With today's facilities alone, the change in {noun} is {shares}.")
    return " ".join(said)
