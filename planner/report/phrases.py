"""Phrases for the differences between plans, which the report and the terminal share."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from planner.designs import Build, Design
from planner.formatting import (
    and_list,
    figure,
    fixed,
    nearly_equal,
    percent,
    percentage,
    roughly,
    sentences,
)
from planner.language import N_, _, ngettext
from planner.proven_ranges import Estimate
from planner.report import wording

if TYPE_CHECKING:
    from planner.results import Run

NOT_SETTLED, SAME = N_("not settled"), N_("same")
_SWAPS = (
    *(N_("adds {facilities}"), N_("drops {facilities}")),
    *(N_("resizes {facilities}"), N_("retimes {facilities}")),
)
_ADDS, _DROPS, _RESIZES, _RETIMES = _SWAPS
# By whether the objective is the cost, and whether the insurance is free.
_INSURANCE = {
    (True, True): N_("{Insurance} adds nothing, against the best plan that need not survive."),
    (True, False): N_(
        "{Insurance} costs {amount}{share}, against the best plan that need not survive."
    ),
    (False, True): N_(
        "{Insurance} adds nothing in {measure}, against the best plan that need not survive."
    ),
    (False, False): N_(
        "{Insurance} adds {amount} in {measure}{share}, against the best plan that need not "
        "survive."
    ),
}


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
    groups: dict[str, dict[str, list[str]]] = {verb: {} for verb in _SWAPS}
    for site, technology in {**before, **after}:
        old, new = (design.get((site, technology), Build()) for design in (before, after))
        if old != new and not (site == apart_from and not new.modules):
            verb, how = _swap(old, new, names)
            groups[verb].setdefault(site, []).append(f"{technology} ({how})" if how else technology)
    listed = {
        verb: ", ".join(at_site(and_list(kinds), names.site(site)) for site, kinds in sites.items())
        for verb, sites in groups.items()
    }
    return "; ".join(_(verb, facilities=text) for verb, text in listed.items() if text)


def at_site(technology: str, site: str) -> str:
    """Name a facility in a sentence, as in `landfill at Old quarry`."""
    return _("{technology} at {site}", technology=technology, site=site)


def _name_and_id(names: Mapping[str, str], site: str) -> str:
    name = " ".join(names.get(site, "").split())
    return f"{name} ({site})" if name and name.casefold() != site.casefold() else site


def _swap(old: Build, new: Build, names: Names) -> tuple[str, str]:
    if not new.modules:
        return _DROPS, ""
    if old.modules == new.modules:
        moved = [(a, b) for a, b in zip(old.periods, new.periods, strict=True) if a != b]
        was, now = (and_list(map(names.when, dict.fromkeys(p))) for p in zip(*moved, strict=True))
        return _RETIMES, _("{now} instead of {was}", now=now, was=was)
    when = _("in {when}", when=and_list(map(names.when, dict.fromkeys(new.added))))
    size = ngettext("{n} module", "{n} modules", new.modules) if new.modules > 1 else ""
    if old.modules:
        size = ngettext("to {n} module", "to {n} modules", new.modules)
    return _RESIZES if old.modules else _ADDS, ", ".join(
        filter(None, [size, when if new.added else ""])
    )


def shift(change: float, base: float) -> str:
    """Return a change as a share, such as `+2.3%`, or as an amount if a share means nothing."""
    if nearly_equal(base + change, base):
        return _(SAME)
    sign = "+" if change > 0 else "\N{MINUS SIGN}"
    if not (base > 0 and base + change >= 0):
        return sign + roughly(abs(change))
    if (share := abs(change) / base) < 1e-4:
        return sign + percentage(100 * share, lambda points: fixed(points, 3))
    return sign + percent(share, over=">")


def ranged(estimate: Estimate, say: Callable[[float], str] = figure) -> str:
    """Return `120` if the range is narrow, else `80 to 150`, `at most 150` or `not settled`."""
    if estimate.is_narrow:
        return say(estimate.found)
    match math.isfinite(estimate.low), math.isfinite(estimate.high):
        case True, True:
            low, high = say(estimate.low), say(estimate.high)
            return low if low == high else _("{low} to {high}", low=low, high=high)
        case False, True:
            return _("at most {amount}", amount=say(estimate.high))
        case True, False if estimate.low > 0:
            return _("at least {amount}", amount=say(estimate.low))
        case _:
            return _(NOT_SETTLED)


def share_range(estimate: Estimate, base: float) -> str:
    """Return a change as a share of `base`: `+2.3%`, or a range such as `0 to +6.1%`."""
    if estimate.is_narrow:
        return shift(estimate.found, base)
    return ranged(estimate, lambda end: shift(end, base).replace(_(SAME), "0"))


def compared(row: Mapping[str, Any], base: float) -> str:
    """Return a row's `change` in one measure, as a share of the first plan's `base`."""
    share = share_range(Estimate.read(row, "change"), base)
    return _("{change} (tie)", change=share) if row["tie"] and share != _(SAME) else share


def survival(
    run: "Run", money: Callable[[float], str], say: Callable[[float], str] = figure
) -> str:
    """Say that a run's plans survive outages and what that costs, or nothing if they need not.

    `money` formats a cost, and `say` any other objective.
    """
    if not run.options.get("survive"):
        return ""
    is_front, weights = len(run.plans) > 1, run.plans[0].weights
    text = _("The plan survives the loss of any one site.")
    text = _("Every plan survives the loss of any one site.") if is_front else text
    if (insurance := run.insurance) is None:
        return text
    price, is_cost = insurance.price, weights == {"cost": 1}
    measured = partial(wording.measured, name=wording.sole_measure(weights), say=say)
    if (amount := ranged(price, money if is_cost else measured)) == _(NOT_SETTLED):
        return sentences(text, _("The searches were too rough to say what that insurance costs."))
    has_share = price.is_narrow and insurance.unprotected > 0
    cost = _(
        _INSURANCE[is_cost, bool(price.is_tie(0))],
        insurance=_("for plan 1, that insurance") if is_front else _("that insurance"),
        amount=amount,
        measure=wording.objective(weights),
        share=f" ({shift(price.found, insurance.unprotected)})" if has_share else "",
    )
    if is_cost or math.isclose(insurance.surviving_cost, insurance.unprotected_cost):
        return sentences(text, cost)
    extra = insurance.surviving_cost - insurance.unprotected_cost
    more = (
        N_("It costs {amount} more than that plan."),
        N_("It costs {amount} less than that plan."),
    )
    return sentences(text, cost, _(more[bool(extra < 0)], amount=money(abs(extra))))
