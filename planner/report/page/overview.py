"""The report's opening: what is proposed and what safety costs, in plain sentences."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pandas as pd

from geodata.messages import counted
from planner.designs import design_of
from planner.estimates import Estimate
from planner.formatting import and_list, distance, exact, nearly_equal, percent, roughly
from planner.report import phrases, wording
from planner.report.plan_summary import PlanSummary
from planner.report.report_data import ROLES, ReportData
from planner.report.wording import WORDS
from planner.study import sample_figures

_NOTABLE_SHARE = 0.01


def has_more_crashes(summary: PlanSummary, base: PlanSummary) -> bool:
    """Whether a plan buys its lower risk with notably more crashes."""
    own, other = summary.figures, base.figures
    return own["risk"] < other["risk"] and own["crashes"] > other["crashes"] * (1 + _NOTABLE_SHARE)


def crash_price(report: ReportData, summary: PlanSummary, base: PlanSummary) -> str:
    """`35% more fatal road crashes: one in 5,200 years instead of one in 7,000 years`."""
    own, other = summary.figures["crashes"], base.figures["crashes"]
    often = [report.units.how_often(crashes) for crashes in (own, other)]
    change = f"{wording.change(own, other, 'crashes')} fatal road crashes"
    return change if often[0] == often[1] else f"{change}: {' instead of '.join(often)}"


def crash_remarks(
    report: ReportData, summaries: Sequence[PlanSummary], base: PlanSummary
) -> Iterator[str]:
    """Which plans have less risk than the base, but more crashes."""
    if dearer := [summary for summary in summaries if has_more_crashes(summary, base)]:
        worst = max(dearer, key=lambda summary: summary.figures["crashes"])
        numbers = and_list(str(summary.number) for summary in dearer)
        which = f"Plans {numbers} have" if len(dearer) > 1 else f"Plan {numbers} has"
        which = "Every other plan has" if len(dearer) == len(summaries) - 1 > 1 else which
        yield (
            f"{which} less risk than plan {base.number} but more crashes, because trucks drive "
            "further or on less safe roads to keep away from people. "
            f"Plan {worst.number} has {crash_price(report, worst, base)}."
        )


def against_today(report: ReportData, summary: PlanSummary) -> str:
    """`4% less cost, 33% less risk and 82% more fatal crashes`."""
    assert report.baseline_totals is not None
    names = (name for name in report.measures if name in (*report.objectives, "cost", "crashes"))
    today = report.baseline_totals
    return and_list(
        f"{wording.change(summary.figures[name], today[name], name)} {WORDS[name].noun}"
        for name in names
    )


def coverage_note(report: ReportData, summary: PlanSummary, *, least_share: float = 0.0005) -> str:
    """The plan's truck-km and sites beyond the population layer, and the people assumed there."""
    if report.geography is None:
        return ""
    share, built = summary.figures["uncounted_share"], summary.built
    sites = built["label"][built["site"].isin(report.geography.uncovered_sites)].unique()
    parts = [
        f"along {percent(share)} of its truck-km" if share >= least_share else "",
        f"around {and_list(sites)}" if len(sites) else "",
    ]
    where = " or ".join(filter(None, parts))
    said = where and f"The population data does not reach everywhere: nobody is counted {where}."
    assumed = summary.figures.get("assumed_people", 0)
    if not assumed or (not said and assumed < least_share * summary.figures["route_people"]):
        return said
    from geodata.population.coverage import density_of  # A study without a region needs no Numba.

    density = roughly(density_of(report.geography.assumed), 2)
    return (
        f"{said} Where there is no population data, the risk assumes {density} people per km²: "
        f"about {roughly(assumed, 2)} near this plan, who are not in the counts of people."
    ).strip()


_MOST_NAMED = 6


def facility_counts(summary: PlanSummary) -> str:
    """`5 facilities at 4 sites: 3 for treatment, 1 for recycling and 1 for disposal`."""
    used = summary.built[~summary.built["is_idle"]]
    if used.empty:
        return "no facility"
    roles = used["role"].value_counts()
    uses = and_list(f"{roles[role]} for {role}" for role in ROLES if role in roles)
    what = f"{facilities(len(used))} at {counted(used['site'].nunique(), 'site')}"
    return f"{what}, for {roles.index[0]}" if len(roles) == 1 else f"{what}: {uses}"


def facilities(number: int) -> str:
    """`1 facility`, `2 facilities`."""
    return counted(number, "facility", "facilities")


def site_lists(summary: PlanSummary) -> list[tuple[str, str]]:
    """A heading and the names under it: the new sites, the existing ones, and those left idle."""
    built = summary.built
    new, existing = built[built["is_new"]], built[~built["is_new"]]
    if built["technology"].nunique() == 1:  # It need not be said of every plant.
        existing = existing.assign(technology="")
    idle = pd.concat([new, existing]).query("is_idle")
    lists = [
        ("New", _facility_names(new) or ("none" if len(existing) else "")),
        ("Existing", _facility_names(existing[~existing["is_idle"]], most=3)),
        ("Gets no waste", _facility_names(idle, most=2)),
    ]
    return [(heading, names) for heading, names in lists if names]


def _facility_names(rows: pd.DataFrame, most: int = _MOST_NAMED) -> str:
    """`North Quarry (landfill) and Landfill site 2`: a technology only if the name lacks it."""
    names = []
    for label, own in rows.groupby("label", sort=False):
        kinds = [kind for kind in own["technology"] if kind.casefold() not in label.casefold()]
        name = f"{label} ({', '.join(own['technology'])})" if kinds else label
        since = own["since"].unique()
        names.append(f"{name} from {since[0]}" if len(since) == 1 and since[0] else name)
    if len(names) > most + 1:
        names[most:] = [counted(len(names) - most, "other site")]
    return and_list(names)


_ALARMS = (sample_figures.WARNING, "What-if:")
_NOTABLE_GAP = 0.001
_SMALL_STEP, _LARGE_STEP = 0.1, 0.25  # as shares of the front's range


@dataclass(frozen=True, eq=False)
class PlanCard:
    """A plan that is singled out, and what sets it apart."""

    summary: PlanSummary
    text: str
    sites: Sequence[tuple[str, str]]
    uncounted: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Overview:
    """`base` is the plan that others are measured against, and `shown` the one first shown.

    `alarms` are the run's warnings that a reader of the headline alone must not miss.
    """

    headline: str
    alarms: Sequence[str]
    caveat: str
    lede: str
    cards: Sequence[PlanCard]
    remarks: Sequence[str]
    base: PlanSummary
    shown: PlanSummary


def write_overview(report: ReportData, summaries: Sequence[PlanSummary]) -> Overview:
    """The opening for a run of any kind."""
    picked = [p for p in summaries if p.best_in or p.is_balanced] or [summaries[0]]
    base = next((p for p in picked if "cost" in p.best_in), picked[0])
    picked.sort(key=lambda p: (p is not base, not p.is_balanced))
    shown = next((p for p in picked if p.is_balanced), base)
    # A reader of the questions has their plan in mind. That of the latest counts.
    if asked := [own for own in report.analyses if own.plan and own.run_id == report.run.id]:
        shown = summaries[(max(asked, key=lambda own: own.id).plan or 1) - 1]
    if len(picked) == 1:
        headed, headline, found = base, _one_headline(report, base), _one_found(report, base)
    else:
        headed = picked[1]
        headline, found = _headline(report, base, headed), _found(report, len(summaries))
    caveats = [coverage_note(report, headed, least_share=0.01)]
    if headed is not base and (extra := _unsettled_extra_cost(base, headed)):
        headline = f"Among the plans found, {headline[0].lower()}{headline[1:]}"
        if (said := phrases.ranged(extra, report.units.money)) != phrases.NOT_SETTLED:
            caveats.append(f"The true extra cost is {said}.")
    if wording.gap_warning(report.run.plans, ""):
        caveats.append(
            "The search was too rough to tell these plans well apart, so a closer one may choose "
            "other sites."
        )
    if has_more_crashes(headed, base):
        caveats.insert(0, f"It also brings {crash_price(report, headed, base)}.")
    if report.baseline_totals:
        subject = "it" if len(picked) == 1 else _named(headed)
        caveats.append(f"Against today, {subject} has {against_today(report, headed)}.")
    return Overview(
        headline=headline,
        alarms=[text for text in report.run.warnings if text.startswith(_ALARMS)],
        lede=" ".join(filter(None, [_task(report), found, _discounting(report)])),
        caveat=" ".join(filter(None, caveats)),
        cards=[_card(report, p, base) for p in dict.fromkeys([*picked, shown])],
        remarks=[
            *crash_remarks(report, summaries, base),
            *_bargain(report, summaries, picked, base),
            *_people(report, picked),
            *_common(summaries),
            *_conditions(report),
            *_margin(report),
        ],
        base=base,
        shown=shown,
    )


def _task(report: ReportData) -> str:
    supply = report.supply[report.supply["tonnes"] > 0]
    if supply.empty:
        return ""
    settings, futures = report.study.settings, len(report.probability)
    tonnes = roughly(report.expected(supply).sum())
    when = f" in {report.units.horizon}" if settings.periods > 1 or settings.period_name else ""
    average = f", on average across {futures} possible futures" if futures > 1 else ""
    places = counted(supply["site"].nunique(), "place")
    return f"About {tonnes} tonnes of waste from {places} must be dealt with{when}{average}."


def _discounting(report: ReportData) -> str:
    basis = wording.present_value(report.study.settings)
    return basis and f"Every total of money here is a {basis}: later costs count for less."


def _found(report: ReportData, plans: int) -> str:
    nouns = wording.nouns(report.objectives)
    every = "both" if len(report.objectives) == 2 else "all of"
    return (
        f"None of the {plans} plans here beats another on {every} {nouns}, "
        "so the choice is a matter of judgement."
    )


def _one_found(report: ReportData, summary: PlanSummary) -> str:
    run, nouns = report.run, wording.nouns(report.objectives)
    is_proven = run.complete and summary.plan.gap <= _NOTABLE_GAP
    found = "" if is_proven else " that was found"
    if len(report.objectives) == 1:
        return f"This is the plan with {phrases.least(report.objectives[0])}{found}."
    if run.kind == "front" and is_proven and not run.warnings:
        return f"One plan has the least {nouns} at once, so there is nothing to trade off."
    if run.kind == "front":
        return f"The search for the least {nouns} gave one plan."
    weights = run.options["weights"] or summary.plan.weights
    formula = wording.weighted_sum({name: w for name, w in weights.items() if w})
    scaled = ", with each measure first divided by its range" if run.options["normalize"] else ""
    return f"This is the plan with the lowest weighted score{found}: {formula}{scaled}."


def _one_headline(report: ReportData, summary: PlanSummary) -> str:
    used, cost = int((~summary.built["is_idle"]).sum()), summary.figures["cost"]
    money = report.units.money(abs(cost))
    costs = f"earns {money} more than it spends" if cost < 0 else f"costs {money}"
    basis = wording.present_value(report.study.settings)
    costs += f" ({basis})" if basis else ""
    return f"The plan uses {facilities(used) if used else 'no facility'} and {costs}."


def _headline(report: ReportData, base: PlanSummary, other: PlanSummary) -> str:
    """What the step from the base to the next plan singled out gives up, and what it gains."""
    changed = [m for m in report.objectives if not nearly_equal(other.figures[m], base.figures[m])]
    worse = [name for name in changed if other.figures[name] > base.figures[name]]
    gains = and_list(_difference(name, other, base) for name in changed if name not in worse)
    if not (worse and gains):
        return f"There are {len(report.run.plans)} plans to choose from."
    if worse == ["cost"]:
        extra = wording.change(other.figures["cost"], base.figures["cost"])
        return f"Paying {extra} than {_named(base)} buys {gains}."
    losses = and_list(_difference(name, other, base) for name in worse)
    return f"Accepting {losses} than {_named(base)} buys {gains}."


def _unsettled_extra_cost(base: PlanSummary, other: PlanSummary) -> Estimate | None:
    """What the step from the cheapest plan truly costs, if the searches leave that open."""
    plans = base.plan, other.plan
    if "cost" not in base.best_in:
        return None
    least, dearer = (Estimate.of_search(plan.totals["cost"], plan.gap) for plan in plans)
    return None if (extra := dearer - least).is_settled else extra.never_negative()


def _difference(name: str, summary: PlanSummary, base: PlanSummary) -> str:
    """`32% less risk`."""
    values = summary.figures[name], base.figures[name]
    return f"{wording.change(*values, name, unit=WORDS[name].unit)} {WORDS[name].noun}"


def _card(report: ReportData, summary: PlanSummary, base: PlanSummary) -> PlanCard:
    cost, text = summary.figures["cost"], ""
    if summary is base and cost < 0:
        text = f"It earns {report.units.money(-cost)} more than it spends."
    if summary is not base:
        extra = cost - base.figures["cost"]
        cheapest = "the cheapest" + ("" if base.plan.status == "optimal" else " found")
        rival = cheapest if "cost" in base.best_in else f"plan {base.number}"
        price = f"{report.units.money(abs(extra))} {'more' if extra > 0 else 'less'} than"
        price = "the same as" if nearly_equal(cost, base.figures["cost"]) else price
        others = and_list(_difference(m, summary, base) for m in report.objectives if m != "cost")
        text = f"It costs {price} {rival}, with {others}."
    if report.baseline_totals:
        text = f"Against today, it has {against_today(report, summary)}."
    text = f"{text}{_left(report, summary)}".strip()
    uncounted = coverage_note(report, summary, least_share=0.005)
    return PlanCard(summary, text, site_lists(summary), uncounted)


def _bargain(
    report: ReportData,
    summaries: Sequence[PlanSummary],
    picked: Sequence[PlanSummary],
    base: PlanSummary,
) -> Iterator[str]:
    """A front is often steepest at its cheap end, where no plan is singled out."""
    if "cost" not in base.best_in or len(report.objectives) != 2:
        return
    (other,) = (name for name in report.objectives if name != "cost")

    def share(summary: PlanSummary, name: str) -> float:
        span = max(abs(p.figures[name] - base.figures[name]) for p in summaries)
        return abs(summary.figures[name] - base.figures[name]) / span if span else 0

    cheap = [p for p in summaries if share(p, "cost") <= _SMALL_STEP and p not in picked]
    best = max(cheap, key=lambda summary: share(summary, other), default=None)
    if best and share(best, other) >= _LARGE_STEP:
        gain = _difference(other, best, base)
        extra = wording.change(best.figures["cost"], base.figures["cost"])
        yield f"The first steps are the cheapest: plan {best.number} has {gain} for {extra} cost."


def _left(report: ReportData, summary: PlanSummary) -> str:
    """A plan can look cheap by leaving work undone, so the opening says so."""
    rows = summary.plan.left_at_end
    left = [
        f"{roughly(tonnes)} tonnes {state}"
        for column, state in (("tonnes", "in store"), ("shortage_tonnes", "undelivered"))
        if (tonnes := report.expected(rows, column).sum()) > 1e-6
    ]
    return f" At the end it leaves {and_list(left)}." if left else ""


def _margin(report: ReportData) -> Iterator[str]:
    plans = report.run.plans
    widest, margin = max(plan.gap for plan in plans), wording.absolute_gap(plans)
    if not math.isfinite(widest):
        yield "It is not known how far from the best possible some of these figures are."
    elif widest > _NOTABLE_GAP or wording.gap_warning(plans, ""):
        worth = wording.objective_amount(margin, plans[0].weights, "")
        if plans[0].weights == {"cost": 1} and report.study.settings.currency:
            worth = report.units.money(margin)
        advice = " A smaller difference between plans should decide nothing." if plans[1:] else ""
        within = f"within {percent(widest)} of the best possible"
        yield f"The search stopped {within}, which is up to {worth}.{advice}"


def _named(summary: PlanSummary) -> str:
    if summary.is_balanced or summary.best_in in (("cost",), ("risk",)):
        quality, space, found = summary.tag.lower().partition(" ")
        return f"the {quality} plan{space}{found}"
    return f"plan {summary.number}"


def _people(report: ReportData, picked: Sequence[PlanSummary]) -> Iterator[str]:
    def amounts(name: str) -> str:
        if len({round(p.figures[name]) for p in picked}) == 1:
            return roughly(picked[0].figures[name]) + (" in each" if len(picked) > 1 else "")
        return and_list(f"{roughly(p.figures[name])} in {_named(p)}" for p in picked)

    region = report.study.settings.region
    is_routed = [line is not None for line in report.route_lines]
    if region and any(is_routed):
        yield (
            f"People living within {report.band_text} of a truck route: about "
            f"{amounts('route_people')}. Each is counted once, however many trucks pass."
            + ("" if all(is_routed) else " Hauls whose route is not known are left out.")
        )
        safest = min(picked, key=lambda summary: summary.figures["risk"])
        if safest.figures["route_people"] > picked[0].figures["route_people"]:
            yield _why_safer(safest, picked[0], distance(region.site_radius_m))
    elif report.counts_people_on_lanes:
        yield f"People passed by an average truckload: about {amounts('people_passed')}."


def _why_safer(safer: PlanSummary, base: PlanSummary, radius: str) -> str:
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


def _common(summaries: Sequence[PlanSummary]) -> Iterator[str]:
    if len(summaries) == 1:
        return
    designs = {frozenset(design_of(p.plan).items()) for p in summaries}
    everywhere = set.intersection(*(set(p.built["index"]) for p in summaries))
    built = summaries[0].built[summaries[0].built["index"].isin(everywhere)].query("is_new")
    if len(designs) == 1:
        yield "Every plan uses the same facilities. They differ in how the waste is handled."
    elif len(built):
        yield f"Every plan builds at {_facility_names(built.assign(since=''))}."


def _conditions(report: ReportData) -> Iterator[str]:
    options = report.run.options
    conditions = [
        *(f"{WORDS[m].noun} is at most {exact(v)}" for m, v in options["limits"].items()),
        *(f"{_facility(report, name)} is used" for name in options["opened"]),
        *(f"{_facility(report, name)} is not used" for name in options["closed"]),
    ]
    if conditions:
        yield f"The search was held to these conditions: {and_list(conditions)}."


def _facility(report: ReportData, choice: str) -> str:
    """`SITE` or `SITE:TECHNOLOGY` by its name."""
    rows = report.facilities
    if choice in report.sites.index:
        return str(report.sites.at[choice, "label"])
    return _facility_names(rows[rows["site"] + ":" + rows["technology"] == choice].assign(since=""))
