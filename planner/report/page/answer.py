"""The report's opening: what is proposed and what safety costs, in plain sentences."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from planner.designs import design_of
from planner.estimates import Estimate
from planner.report import margins, phrases, wording
from planner.report.dossier import Dossier
from planner.report.page import cautions, sites
from planner.report.profiles import Profile
from planner.report.wording import WORDS, count, roughly, series
from planner.study import sample_figures

_ALARMS = (sample_figures.WARNING, "What-if:")
_NOTABLE_GAP = 0.001
_SMALL_STEP, _LARGE_STEP = 0.1, 0.25  # as shares of the front's range


@dataclass(frozen=True, eq=False)
class Card:
    """A plan that is singled out, and what sets it apart."""

    profile: Profile
    text: str
    sites: Sequence[tuple[str, str]]
    uncounted: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Answer:
    """`base` is the plan that others are measured against, and `shown` the one first shown.

    `alarms` are the run's warnings that a reader of the headline alone must not miss.
    """

    headline: str
    alarms: Sequence[str]
    caveat: str
    lede: str
    cards: Sequence[Card]
    remarks: Sequence[str]
    base: Profile
    shown: Profile


def write_answer(dossier: Dossier, profiles: Sequence[Profile]) -> Answer:
    """The opening for a run of any kind."""
    picked = [p for p in profiles if p.best_in or p.is_balanced] or [profiles[0]]
    base = next((p for p in picked if "cost" in p.best_in), picked[0])
    picked.sort(key=lambda p: (p is not base, not p.is_balanced))
    shown = next((p for p in picked if p.is_balanced), base)
    # A reader of the questions has their plan in mind. That of the latest counts.
    if asked := [own for own in dossier.analyses if own.plan and own.run_id == dossier.run.id]:
        shown = profiles[(max(asked, key=lambda own: own.id).plan or 1) - 1]
    if len(picked) == 1:
        headed, headline, found = base, _one_headline(dossier, base), _one_found(dossier, base)
    else:
        headed = picked[1]
        headline, found = _headline(dossier, base, headed), _found(dossier, len(profiles))
    caveats = [cautions.uncounted(dossier, headed, least_share=0.01)]
    if headed is not base and (extra := _unsettled_extra_cost(base, headed)):
        headline = f"Among the plans found, {headline[0].lower()}{headline[1:]}"
        if (said := phrases.ranged(extra, dossier.units.money)) != phrases.NOT_SETTLED:
            caveats.append(f"The true extra cost is {said}.")
    if margins.run_caution(dossier.run.plans, ""):
        caveats.append(
            "The search was too rough to tell these plans well apart, so a closer one may choose "
            "other sites."
        )
    if cautions.has_more_crashes(headed, base):
        caveats.insert(0, f"It also brings {cautions.crash_price(dossier, headed, base)}.")
    if dossier.today:
        subject = "it" if len(picked) == 1 else _named(headed)
        caveats.append(f"Against today, {subject} has {cautions.against_today(dossier, headed)}.")
    return Answer(
        headline=headline,
        alarms=[text for text in dossier.run.warnings if text.startswith(_ALARMS)],
        lede=" ".join(filter(None, [_task(dossier), found, _discounting(dossier)])),
        caveat=" ".join(filter(None, caveats)),
        cards=[_card(dossier, p, base) for p in dict.fromkeys([*picked, shown])],
        remarks=[
            *cautions.crash_remarks(dossier, profiles, base),
            *_bargain(dossier, profiles, picked, base),
            *_people(dossier, picked),
            *_common(profiles),
            *_conditions(dossier),
            *_margin(dossier),
        ],
        base=base,
        shown=shown,
    )


def _task(dossier: Dossier) -> str:
    supply = dossier.supply[dossier.supply["tonnes"] > 0]
    if supply.empty:
        return ""
    settings, futures = dossier.study.settings, len(dossier.probability)
    tonnes = roughly(dossier.expected(supply).sum())
    when = f" in {dossier.units.horizon}" if settings.periods > 1 or settings.period_name else ""
    average = f", on average across {futures} possible futures" if futures > 1 else ""
    places = count(supply["site"].nunique(), "place")
    return f"About {tonnes} tonnes of waste from {places} must be dealt with{when}{average}."


def _discounting(dossier: Dossier) -> str:
    basis = wording.present_value(dossier.study.settings)
    return basis and f"Every total of money here is a {basis}: later costs count for less."


def _found(dossier: Dossier, plans: int) -> str:
    nouns = wording.nouns(dossier.objectives)
    every = "both" if len(dossier.objectives) == 2 else "all of"
    return (
        f"None of the {plans} plans here beats another on {every} {nouns}, "
        "so the choice is a matter of judgement."
    )


def _one_found(dossier: Dossier, profile: Profile) -> str:
    run, nouns = dossier.run, wording.nouns(dossier.objectives)
    is_proven = run.complete and profile.plan.gap <= _NOTABLE_GAP
    found = "" if is_proven else " that was found"
    if len(dossier.objectives) == 1:
        return f"This is the plan with {phrases.least(dossier.objectives[0])}{found}."
    if run.kind == "front" and is_proven and not run.warnings:
        return f"One plan has the least {nouns} at once, so there is nothing to trade off."
    if run.kind == "front":
        return f"The search for the least {nouns} gave one plan."
    weights = run.options["weights"] or profile.plan.weights
    formula = wording.weighted_sum({name: w for name, w in weights.items() if w})
    scaled = ", with each measure first divided by its range" if run.options["normalize"] else ""
    return f"This is the plan with the lowest weighted score{found}: {formula}{scaled}."


def _one_headline(dossier: Dossier, profile: Profile) -> str:
    used, cost = int((~profile.built["is_idle"]).sum()), profile.figures["cost"]
    money = dossier.units.money(abs(cost))
    costs = f"earns {money} more than it spends" if cost < 0 else f"costs {money}"
    basis = wording.present_value(dossier.study.settings)
    costs += f" ({basis})" if basis else ""
    return f"The plan uses {sites.facilities(used) if used else 'no facility'} and {costs}."


def _headline(dossier: Dossier, base: Profile, other: Profile) -> str:
    """What the step from the base to the next plan singled out gives up, and what it gains."""
    changed = [m for m in dossier.objectives if not wording.same(other.figures[m], base.figures[m])]
    worse = [name for name in changed if other.figures[name] > base.figures[name]]
    gains = series(_difference(name, other, base) for name in changed if name not in worse)
    if not (worse and gains):
        return f"There are {len(dossier.run.plans)} plans to choose from."
    if worse == ["cost"]:
        extra = wording.change(other.figures["cost"], base.figures["cost"])
        return f"Paying {extra} than {_named(base)} buys {gains}."
    losses = series(_difference(name, other, base) for name in worse)
    return f"Accepting {losses} than {_named(base)} buys {gains}."


def _unsettled_extra_cost(base: Profile, other: Profile) -> Estimate | None:
    """What the step from the cheapest plan truly costs, if the searches leave that open."""
    plans = base.plan, other.plan
    if "cost" not in base.best_in:
        return None
    least, dearer = (Estimate.of_search(plan.totals["cost"], plan.gap) for plan in plans)
    return None if (extra := dearer - least).is_settled else extra.never_negative()


def _difference(name: str, profile: Profile, base: Profile) -> str:
    """`32% less risk`."""
    values = profile.figures[name], base.figures[name]
    return f"{wording.change(*values, name, unit=WORDS[name].unit)} {WORDS[name].noun}"


def _card(dossier: Dossier, profile: Profile, base: Profile) -> Card:
    cost, text = profile.figures["cost"], ""
    if profile is base and cost < 0:
        text = f"It earns {dossier.units.money(-cost)} more than it spends."
    if profile is not base:
        extra = cost - base.figures["cost"]
        cheapest = "the cheapest" + ("" if base.plan.status == "optimal" else " found")
        rival = cheapest if "cost" in base.best_in else f"plan {base.number}"
        price = f"{dossier.units.money(abs(extra))} {'more' if extra > 0 else 'less'} than"
        price = "the same as" if wording.same(cost, base.figures["cost"]) else price
        others = series(_difference(m, profile, base) for m in dossier.objectives if m != "cost")
        text = f"It costs {price} {rival}, with {others}."
    if dossier.today:
        text = f"Against today, it has {cautions.against_today(dossier, profile)}."
    text = f"{text}{_left(dossier, profile)}".strip()
    uncounted = cautions.uncounted(dossier, profile, least_share=0.005)
    return Card(profile, text, sites.site_lists(profile), uncounted)


def _bargain(
    dossier: Dossier, profiles: Sequence[Profile], picked: Sequence[Profile], base: Profile
) -> Iterator[str]:
    """A front is often steepest at its cheap end, where no plan is singled out."""
    if "cost" not in base.best_in or len(dossier.objectives) != 2:
        return
    (other,) = (name for name in dossier.objectives if name != "cost")

    def share(profile: Profile, name: str) -> float:
        span = max(abs(p.figures[name] - base.figures[name]) for p in profiles)
        return abs(profile.figures[name] - base.figures[name]) / span if span else 0

    cheap = [p for p in profiles if share(p, "cost") <= _SMALL_STEP and p not in picked]
    best = max(cheap, key=lambda profile: share(profile, other), default=None)
    if best and share(best, other) >= _LARGE_STEP:
        gain = _difference(other, best, base)
        extra = wording.change(best.figures["cost"], base.figures["cost"])
        yield f"The first steps are the cheapest: plan {best.number} has {gain} for {extra} cost."


def _left(dossier: Dossier, profile: Profile) -> str:
    """A plan can look cheap by leaving work undone, so the opening says so."""
    rows = profile.plan.left_at_end
    left = [
        f"{roughly(tonnes)} tonnes {state}"
        for column, state in (("tonnes", "in store"), ("shortage_tonnes", "undelivered"))
        if (tonnes := dossier.expected(rows, column).sum()) > 1e-6
    ]
    return f" At the end it leaves {series(left)}." if left else ""


def _margin(dossier: Dossier) -> Iterator[str]:
    plans = dossier.run.plans
    widest, margin = max(plan.gap for plan in plans), margins.run_margin(plans)
    if not math.isfinite(widest):
        yield "It is not known how far from the best possible some of these figures are."
    elif widest > _NOTABLE_GAP or margins.run_caution(plans, ""):
        worth = margins.amount(margin, plans[0].weights, "")
        if plans[0].weights == {"cost": 1} and dossier.study.settings.currency:
            worth = dossier.units.money(margin)
        advice = " A smaller difference between plans should decide nothing." if plans[1:] else ""
        within = f"within {wording.percent(widest)} of the best possible"
        yield f"The search stopped {within}, which is up to {worth}.{advice}"


def _named(profile: Profile) -> str:
    if profile.is_balanced or profile.best_in in (("cost",), ("risk",)):
        quality, space, found = profile.tag.lower().partition(" ")
        return f"the {quality} plan{space}{found}"
    return f"plan {profile.number}"


def _people(dossier: Dossier, picked: Sequence[Profile]) -> Iterator[str]:
    def amounts(name: str) -> str:
        if len({round(p.figures[name]) for p in picked}) == 1:
            return roughly(picked[0].figures[name]) + (" in each" if len(picked) > 1 else "")
        return series(f"{roughly(p.figures[name])} in {_named(p)}" for p in picked)

    region = dossier.study.settings.region
    is_routed = [line is not None for line in dossier.route_lines]
    if region and any(is_routed):
        yield (
            f"People living within {dossier.band_text} of a truck route: about "
            f"{amounts('route_people')}. Each is counted once, however many trucks pass."
            + ("" if all(is_routed) else " Hauls whose route is not known are left out.")
        )
        safest = min(picked, key=lambda profile: profile.figures["risk"])
        if safest.figures["route_people"] > picked[0].figures["route_people"]:
            yield _why_safer(safest, picked[0], wording.distance(region.site_radius_m))
    elif dossier.counts_people_on_lanes:
        yield f"People passed by an average truckload: about {amounts('people_passed')}."


def _why_safer(safer: Profile, base: Profile, radius: str) -> str:
    """A reader would otherwise take more people and less risk for a contradiction."""
    reasons = [
        template.format(*(roughly(p.figures[name]) for p in (safer, base)))
        for name, template in (
            ("people_passed", "an average truckload passes {} people instead of {}"),
            ("site_people", f"{{}} live within {radius} of a facility instead of {{}}"),
        )
        if safer.figures[name] < 0.99 * base.figures[name]
    ]
    text = "More people near a route need not mean more risk, which also counts what passes them."
    return f"{text} In {_named(safer)}, {', and '.join(reasons)}." if reasons else text


def _common(profiles: Sequence[Profile]) -> Iterator[str]:
    if len(profiles) == 1:
        return
    designs = {frozenset(design_of(p.plan).items()) for p in profiles}
    everywhere = set.intersection(*(set(p.built["index"]) for p in profiles))
    built = profiles[0].built[profiles[0].built["index"].isin(everywhere)].query("is_new")
    if len(designs) == 1:
        yield "Every plan uses the same facilities. They differ in how the waste is handled."
    elif len(built):
        yield f"Every plan builds at {sites.named(built.assign(since=''))}."


def _conditions(dossier: Dossier) -> Iterator[str]:
    options = dossier.run.options
    conditions = [
        *(f"{WORDS[m].noun} is at most {wording.exact(v)}" for m, v in options["limits"].items()),
        *(f"{_facility(dossier, name)} is used" for name in options["opened"]),
        *(f"{_facility(dossier, name)} is not used" for name in options["closed"]),
    ]
    if conditions:
        yield f"The search was held to these conditions: {series(conditions)}."


def _facility(dossier: Dossier, choice: str) -> str:
    """`SITE` or `SITE:TECHNOLOGY` by its name."""
    rows = dossier.facilities
    if choice in dossier.sites.index:
        return str(dossier.sites.at[choice, "label"])
    return sites.named(rows[rows["site"] + ":" + rows["technology"] == choice].assign(since=""))
