"""The phrases that the report and the command line share about changed plans."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from planner.designs import Build, Design, Facility, design_of
from planner.measures import MEASURES
from planner.report import margins, wording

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
        f"{verb} "
        + ", ".join(f"{wording.series(own)} at {names.site(s)}" for s, own in sites.items())
        for verb, sites in groups.items()
        if sites
    )


def _swap(old: Build, new: Build, names: Names) -> tuple[str, str]:
    if not new.modules:
        return "drops", ""
    if old.modules == new.modules:
        moved = [(a, b) for a, b in zip(old.periods, new.periods, strict=True) if a != b]
        was, now = (
            wording.series(map(names.when, dict.fromkeys(own))) for own in zip(*moved, strict=True)
        )
        return "retimes", f"{now} instead of {was}"
    size = wording.count(new.modules, "module")
    when = f"in {wording.series(map(names.when, dict.fromkeys(new.added)))}" if new.added else ""
    if old.modules:
        return "resizes", f"to {size}, {when}" if when else f"to {size}"
    return "adds", ", ".join(filter(None, [size if new.modules > 1 else "", when]))


def measures_of(plan: Plan, objectives: Iterable[str], *tables: pd.DataFrame) -> list[str]:
    """The measures worth a column: those in the objective, then others that are not all 0."""
    used = (m for m in MEASURES if plan.totals[m] or any(t[m].fillna(0).any() for t in tables))
    return list(dict.fromkeys([*plan.weights, *(m for m in objectives if m in MEASURES), *used]))


def shift(change: float, base: float) -> str:
    """`+2.3%`, or the amount where a share would mean nothing."""
    if wording.same(base + change, base):
        return "same"
    sign = "+" if change > 0 else "\N{MINUS SIGN}"
    if base > 0 and base + change >= 0:
        share = abs(change) / base
        return sign + (f"{100 * share:.3f}%" if share < 1e-4 else wording.percent(share, over=">"))
    return sign + wording.roughly(abs(change))


def amount(change: float) -> str:
    """`+72,937`."""
    return ("+" if change > 1e-9 else "") + wording.figure(change)


def standing(row: Mapping[str, Any]) -> str:
    """A case's objective against the plan's: a share, a tie, or why there is neither."""
    if row["status"] in WITHOUT_PLAN:
        return WITHOUT_PLAN[row["status"]]
    change = row["objective_change"]
    return "tie" if row["tie"] else shift(change, row["objective"] - change)


def ties(analysis: Analysis, plan: Plan, currency: str) -> str:
    """The gap of a question's searches as an amount. Blank if they were exact."""
    if "gap" not in analysis.options or not (
        margin := margins.tie_margin(plan, analysis.options["gap"])
    ):
        return ""
    off = margins.amount(margin, plan.weights, currency)
    return f"A search may be off by about {off}, so a smaller difference is called a tie."


def least(measure: str) -> str:
    """`the least risk`, `the fewest fatal crashes`."""
    return (
        f"the {'fewest' if wording.is_counted(measure) else 'least'} {wording.WORDS[measure].noun}"
    )


def measure_shift(row: Mapping[str, Any], name: str, plan: Plan) -> str:
    """A case's change in one measure. In the objective itself, a tie is called one."""
    if math.isnan(row[name]):
        return ""
    if row["tie"] and list(plan.weights) == [name]:
        return "tie"
    return shift(row[f"{name}_change"], plan.totals[name])


def regret(row: Mapping[str, Any]) -> str:
    """What keeping the plan's facilities costs in a changed study."""
    if row["status"] in WITHOUT_PLAN:
        return ""
    if row["kept_status"] in WITHOUT_PLAN:
        return "cannot cope" if row["kept_status"] == "no plan" else "not known"
    share = shift(row["regret"], row["objective"])
    return "none" if share == "same" else share + (" (tie)" if row["tie"] else "")


def sureness(draws: pd.DataFrame, noun: str) -> str:
    """The draws in a few sentences."""
    solved = draws[draws["status"].isin(["optimal", "feasible"])]
    beaten = solved[(solved["regret"] > 0) & ~solved["tie"]]
    failing, hopeless = (solved["kept_status"] == "no plan").sum(), draws["status"] == "no plan"
    said = [
        f"The plan's facilities are the best, or tie with it, in {solved['tie'].sum()} of "
        f"{wording.count(len(draws), 'draw')}."
    ]
    if len(beaten):
        worst = beaten.loc[beaten["regret"].idxmax()]
        said.append(
            f"In {len(beaten)}, others do better, by at most {wording.roughly(worst['regret'])} in "
            f"{noun} ({shift(worst['regret'], worst['objective'])} in that draw)."
        )
    if failing:
        said.append(f"In {failing}, they cannot cope, though others could.")
    if hopeless.any():
        said.append(f"In {hopeless.sum()}, no plan exists at all.")
    if unknown := len(draws) - solved["tie"].sum() - len(beaten) - failing - hopeless.sum():
        said.append(f"For {unknown}, no answer was found.")
    return " ".join(said)


def swept(analysis: Analysis) -> str:
    """`supply.tonnes where material is solvents`."""
    options = analysis.options
    where = wording.series(f"{key} is {cell}" for key, cell in options["where"].items())
    return str(options["name"]) + (f" where {where}" if where else "")


def step(analysis: Analysis, value: float) -> str:
    """A sweep's value, or its factor."""
    sign = "\N{MULTIPLICATION SIGN}" if analysis.options["scale"] else ""
    return sign + wording.exact(value)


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
    return said


def no_turn(analysis: Analysis) -> str:
    """What to say of a sweep that found no change."""
    steps = analysis.tables["steps"]
    if (steps["status"] == "no plan").all():
        return "No plan exists at any value tried."
    if len(steps) > 1 and steps["objective"].notna().all():
        return "What is built does not change over the values tried."
    return "Too few values have a plan to show a change."


def delayed(row: Mapping[str, Any], names: Names) -> str:
    """`Quarry not ready in 2032`, for a row of the delays."""
    name = ":".join(filter(None, (names.site(row["site"]), row["technology"])))
    return f"{name} not ready in {names.when(row['period'])}"


def compared(a: float, b: float, tie: bool) -> str:
    """The change in one measure from one plan to another."""
    return shift(b - a, a) + (" (tie)" if tie and not wording.same(a, b) else "")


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
    effects = [
        f"{wording.change(today[m], plan.totals[m], m)} {wording.WORDS[m].noun}"
        for m in measures
        if measure_shift(today, m, plan) not in ("same", "tie")
    ]
    tie = f" On {wording.objective(plan.weights)}, the two tie." if today["tie"] else ""
    gives = f" Today's facilities alone give {wording.series(effects)}." if effects else ""
    return f"{name.capitalize()} {changes}.{gives}{tie}"
