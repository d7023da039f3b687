"""Phrases for the differences between plans, which the report and the terminal share."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from geodata.messages import counted
from planner.designs import Build, Design
from planner.formatting import and_list, figure, nearly_equal, percent, roughly
from planner.proven_ranges import Estimate
from planner.report import wording

if TYPE_CHECKING:
    from planner.results import Run

NOT_SETTLED = "not settled"


class Names(NamedTuple):
    """How to name a site by its id, and a period by its number."""

    site: Callable[[str], str] = str
    when: Callable[[int], str] = "period {}".format

    @classmethod
    def with_ids(cls, names: Mapping[str, str], when: Callable[[int], str]) -> "Names":
        """Return the names for a terminal, such as `Old quarry (Q1)`, where flags take the id."""
        return cls(partial(_name_and_id, names), when)

    def facility(self, site: str, technology: str) -> str:
        """Name a facility as in `Old quarry (Q1:landfill)`, or a site if `technology` is blank."""
        key, label = ":".join(filter(None, (site, technology))), self.site(site)
        return key if label == site else f"{label.removesuffix(f' ({site})')} ({key})"


def swaps(before: Design, after: Design, names: Names, *, apart_from: str = "") -> str:
    """Return how two designs differ, as in `adds landfill at B; drops landfill at A`.

    That the site `apart_from` is dropped goes without saying.
    """
    verbs = ("adds", "drops", "resizes", "retimes")
    groups: dict[str, dict[str, list[str]]] = {verb: {} for verb in verbs}
    for site, technology in {**before, **after}:
        old, new = (design.get((site, technology), Build()) for design in (before, after))
        if old != new and not (site == apart_from and not new.modules):
            verb, how = _swap(old, new, names)
            groups[verb].setdefault(site, []).append(f"{technology} ({how})" if how else technology)
    listed = {
        verb: ", ".join(f"{and_list(kinds)} at {names.site(site)}" for site, kinds in sites.items())
        for verb, sites in groups.items()
    }
    return "; ".join(f"{verb} {text}" for verb, text in listed.items() if text)


def _name_and_id(names: Mapping[str, str], site: str) -> str:
    name = " ".join(names.get(site, "").split())
    return f"{name} ({site})" if name and name.casefold() != site.casefold() else site


def _swap(old: Build, new: Build, names: Names) -> tuple[str, str]:
    if not new.modules:
        return "drops", ""
    if old.modules == new.modules:
        moved = [(a, b) for a, b in zip(old.periods, new.periods, strict=True) if a != b]
        was, now = (and_list(map(names.when, dict.fromkeys(p))) for p in zip(*moved, strict=True))
        return "retimes", f"{now} instead of {was}"
    size = counted(new.modules, "module")
    when = f"in {and_list(map(names.when, dict.fromkeys(new.added)))}" if new.added else ""
    if old.modules:
        return "resizes", f"to {size}, {when}" if when else f"to {size}"
    return "adds", ", ".join(filter(None, [size if new.modules > 1 else "", when]))


def shift(change: float, base: float) -> str:
    """Return a change as a share, such as `+2.3%`, or as an amount if a share means nothing."""
    if nearly_equal(base + change, base):
        return "same"
    sign = "+" if change > 0 else "\N{MINUS SIGN}"
    if base > 0 and base + change >= 0:
        share = abs(change) / base
        return sign + (f"{100 * share:.3f}%" if share < 1e-4 else percent(share, over=">"))
    return sign + roughly(abs(change))


def ranged(estimate: Estimate, say: Callable[[float], str] = figure) -> str:
    """Return `120` if the range is narrow, else `80 to 150`, `at most 150` or `not settled`."""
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


def share_range(estimate: Estimate, base: float) -> str:
    """Return a change as a share of `base`: `+2.3%`, or a range such as `0 to +6.1%`."""
    if estimate.is_narrow:
        return shift(estimate.found, base)
    return ranged(estimate, lambda end: shift(end, base).replace("same", "0"))


def compared(row: Mapping[str, Any], base: float) -> str:
    """Return a row's `change` in one measure, as a share of the first plan's `base`."""
    share = share_range(Estimate.read(row, "change"), base)
    return share + (" (tie)" if row["tie"] and share != "same" else "")


def least(measure: str) -> str:
    """Return the superlative of a measure: `the least risk`, or `the fewest fatal crashes`."""
    superlative = "fewest" if wording.is_countable(measure) else "least"
    return f"the {superlative} {wording.WORDS[measure].noun}"


def survival(
    run: "Run", money: Callable[[float], str], say: Callable[[float], str] = figure
) -> str:
    """Say that a run's plans survive outages and what that costs, or nothing if they need not.

    `money` formats a cost, and `say` any other objective.
    """
    if not run.options.get("survive"):
        return ""
    is_front, weights = len(run.plans) > 1, run.plans[0].weights
    text = f"{'Every' if is_front else 'The'} plan survives the loss of any one site."
    if (insurance := run.insurance) is None:
        return text
    subject = "For plan 1, that insurance" if is_front else "That insurance"
    price, is_cost = insurance.price, weights == {"cost": 1}
    if (amount := ranged(price, money if is_cost else say)) == NOT_SETTLED:
        return f"{text} The searches were too rough to say what that insurance costs."
    other = "the best plan that need not survive"
    unit = "" if is_cost else f" in {wording.objective(weights)}"
    if price.is_tie(0):
        text += f" {subject} adds nothing{unit}, against {other}."
    else:
        has_share = price.is_narrow and insurance.unprotected > 0
        share = f" ({shift(price.found, insurance.unprotected)})" if has_share else ""
        verb = "costs" if is_cost else "adds"
        text += f" {subject} {verb} {amount}{unit}{share}, against {other}."
    if not is_cost and not math.isclose(insurance.surviving_cost, insurance.unprotected_cost):
        extra = insurance.surviving_cost - insurance.unprotected_cost
        text += f" It costs {money(abs(extra))} {'more' if extra > 0 else 'less'} than that plan."
    return text
