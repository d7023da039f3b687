"""The overview at the top of the report: what is proposed and what safety costs, in sentences."""

import math
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter

import pandas as pd

from geodata.messages import counted
from planner.designs import design_of
from planner.formatting import and_list, distance, exact, nearly_equal, percent, roughly
from planner.proven_ranges import Estimate
from planner.report import phrases, wording
from planner.report.plan_summary import PlanSummary
from planner.report.report_data import ROLES, ReportData
from planner.report.wording import WORDS
from planner.study import sample_figures

_ALARMS = (sample_figures.WARNING, "What-if:")
_NOTABLE_GAP = 0.001
_NOTABLE_CRASH_RATIO = 1.01
_SMALL_STEP, _LARGE_STEP = 0.1, 0.25  # as shares of the front's range


class Overview:
    """The headline, the cards and the remarks with which the report of any run begins.

    Attributes:
        base: The plan that the others are measured against, which is usually the cheapest.
        shown: The plan that the page shows first.
        other: The plan that it is first compared with.
        cards: The featured plans and the shown one, each of which gets a card.
        alarms: The run's warnings that a reader of the headline alone must not miss.
    """

    def __init__(self, report: ReportData, summaries: Sequence[PlanSummary]) -> None:
        self._report, self._summaries = report, summaries
        featured = [p for p in summaries if p.best_in or p.is_balanced] or [summaries[0]]
        self.base = next((p for p in featured if "cost" in p.best_in), featured[0])
        self._featured = sorted(featured, key=lambda p: (p is not self.base, not p.is_balanced))
        self._headlined = self._featured[:2][-1]
        self.shown = next((p for p in featured if p.is_balanced), self.base)
        # A reader of the analyses has their plan in mind, so that of the latest is shown.
        if analyses := [a for a in report.analyses if a.plan and a.run_id == report.run.id]:
            self.shown = summaries[(max(analyses, key=attrgetter("id")).plan or 1) - 1]
        if report.opening_plan:
            self.shown = summaries[report.opening_plan - 1]
        far_end = summaries[-1] if self.shown is summaries[0] else summaries[0]
        self.other = far_end if self.shown is self.base else self.base
        self.alarms = [text for text in report.run.warnings if text.startswith(_ALARMS)]
        self.cards = list(dict.fromkeys([*self._featured, self.shown]))

    @property
    def headline(self) -> str:
        """Say what a single plan costs, or what the step from the base to the next plan buys."""
        if self._headlined is self.base:
            used, cost = int((~self.base.built["is_idle"]).sum()), self.base.figures["cost"]
            money = self._report.units.money(abs(cost))
            costs = f"earns {money} more than it spends" if cost < 0 else f"costs {money}"
            basis = wording.present_value(self._report.study.settings)
            costs += f" ({basis})" if basis else ""
            return f"The plan uses {_facility_count(used)} and {costs}."
        text = self._trade_off(self._headlined)
        is_open = self._unsettled_extra_cost()
        return f"Among the plans found, {text[0].lower()}{text[1:]}" if is_open else text

    @property
    def caveat(self) -> str:
        """Qualify the headline: more crashes, uncounted people, a rough search, today's totals."""
        report, plan, extra = self._report, self._headlined, self._unsettled_extra_cost()
        parts = []
        if self._has_more_crashes(plan):
            parts.append(f"It also brings {self._extra_crashes(plan)}.")
        parts.append(coverage_note(report, plan, least_share=0.01))
        if extra and (money := phrases.ranged(extra, report.units.money)) != phrases.NOT_SETTLED:
            parts.append(f"The true extra cost is {money}.")
        if wording.gap_warning(report.run.plans, ""):
            parts.append(
                "The search was too rough to tell these plans well apart, so a closer one may "
                "choose other sites."
            )
        if today := self._against_today(plan):
            parts.append(f"Against today, {'it' if plan is self.base else plan.name} has {today}.")
        return " ".join(filter(None, parts))

    @property
    def introduction(self) -> str:
        """Say how much waste there is, what the search looked for, and how costs are discounted."""
        basis = wording.present_value(self._report.study.settings)
        money = basis and f"Every total of money here is a {basis}: later costs count for less."
        survival = phrases.survival(self._report.run, self._report.units.money)
        parts = self._waste_to_handle(), self._search_result(), survival, money
        return " ".join(filter(None, parts))

    @property
    def remarks(self) -> list[str]:
        return [
            *self._crash_remarks(),
            *self._cheap_step_remarks(),
            *self._resident_remarks(),
            *self._shared_facility_remarks(),
            *self._condition_remarks(),
            *self._gap_remarks(),
        ]

    def card_text(self, plan: PlanSummary) -> str:
        """Compare a plan with today or with the base, and say what it leaves undone."""
        report, base, cost, text = self._report, self.base, plan.figures["cost"], ""
        if today := self._against_today(plan):
            text = f"Against today, it has {today}."
        elif plan is not base:
            extra = cost - base.figures["cost"]
            cheapest = "the cheapest" + ("" if base.plan.status == "optimal" else " found")
            base_name = cheapest if "cost" in base.best_in else f"plan {base.number}"
            price = f"{report.units.money(abs(extra))} {'more' if extra > 0 else 'less'} than"
            price = "the same as" if nearly_equal(cost, base.figures["cost"]) else price
            others = self._differences(plan, (m for m in report.objectives if m != "cost"))
            text = f"It costs {price} {base_name}, with {others}."
        elif cost < 0:
            text = f"It earns {report.units.money(-cost)} more than it spends."
        # A plan can look cheap by leaving work undone, so its card says so.
        left = and_list(
            f"{roughly(tonnes)} tonnes {state}"
            for column, state in (("tonnes", "in store"), ("shortage_tonnes", "undelivered"))
            if (tonnes := report.expected(plan.plan.left_at_end, column).sum()) > 1e-6
        )
        return f"{text} At the end it leaves {left}.".strip() if left else text

    def _trade_off(self, plan: PlanSummary) -> str:
        figures, base = plan.figures, self.base.figures
        changed = [m for m in self._report.objectives if not nearly_equal(figures[m], base[m])]
        worse = [name for name in changed if figures[name] > base[name]]
        gains = self._differences(plan, (name for name in changed if name not in worse))
        if not (worse and gains):
            return f"There are {len(self._summaries)} plans to choose from."
        if worse == ["cost"]:
            extra = wording.change(figures["cost"], base["cost"])
            return f"Paying {extra} than {self.base.name} buys {gains}."
        return f"Accepting {self._differences(plan, worse)} than {self.base.name} buys {gains}."

    def _unsettled_extra_cost(self) -> Estimate | None:
        """Return the range of the headlined plan's extra cost, if the searches leave it open."""
        if self._headlined is self.base or "cost" not in self.base.best_in:
            return None
        plans = self.base.plan, self._headlined.plan
        least, dearer = (Estimate.of_search(plan.totals["cost"], plan.gap) for plan in plans)
        return None if (extra := dearer - least).is_settled else extra.never_negative()

    def _differences(self, plan: PlanSummary, measures: Iterable[str]) -> str:
        """Compare a plan with the base, as in `32% less risk and 4% more CO₂`."""
        figures, base = plan.figures, self.base.figures
        return and_list(
            f"{wording.change(figures[m], base[m], m, unit=WORDS[m].unit)} {WORDS[m].noun}"
            for m in measures
        )

    def _against_today(self, plan: PlanSummary) -> str:
        """Compare a plan with the existing network, or return a blank if there is no baseline."""
        today, notable = self._report.baseline_totals, (*self._report.objectives, "cost", "crashes")
        return and_list(
            f"{wording.change(plan.figures[name], today[name], name)} {WORDS[name].noun}"
            for name in self._report.measures
            if today and name in notable
        )

    def _has_more_crashes(self, plan: PlanSummary) -> bool:
        """Return whether a plan buys its lower risk with notably more crashes than the base has."""
        base, risk, crashes = self.base.figures, plan.figures["risk"], plan.figures["crashes"]
        return risk < base["risk"] and crashes > base["crashes"] * _NOTABLE_CRASH_RATIO

    def _extra_crashes(self, plan: PlanSummary) -> str:
        crashes = plan.figures["crashes"], self.base.figures["crashes"]
        often, base_often = map(self._report.units.how_often, crashes)
        change = f"{wording.change(*crashes, 'crashes')} fatal road crashes"
        return change if often == base_often else f"{change}: {often} instead of {base_often}"

    def _waste_to_handle(self) -> str:
        report, supply = self._report, self._report.supply.query("tonnes > 0")
        if supply.empty:
            return ""
        settings, futures = report.study.settings, len(report.probability)
        tonnes = roughly(report.expected(supply).sum())
        when = f" in {report.units.horizon}" if settings.periods > 1 or settings.period_name else ""
        average = f", on average across {futures} possible futures" if futures > 1 else ""
        places = counted(supply["site"].nunique(), "place")
        return f"About {tonnes} tonnes of waste from {places} must be dealt with{when}{average}."

    def _search_result(self) -> str:
        run, objectives = self._report.run, self._report.objectives
        nouns, every = wording.nouns(objectives), "both" if len(objectives) == 2 else "all of"
        if len(self._featured) > 1:
            return (
                f"None of the {len(run.plans)} plans here beats another on {every} {nouns}, "
                "so the choice is a matter of judgement."
            )
        is_proven = run.complete and self.base.plan.gap <= _NOTABLE_GAP
        hedge = "" if is_proven else " that was found"
        hedge += ", among those that survive outages" if run.options.get("survive") else ""
        if len(objectives) == 1:
            return f"This is the plan with {phrases.least(objectives[0])}{hedge}."
        if run.kind == "front" and is_proven and not run.warnings:
            return f"One plan has the least {nouns} at once, so there is nothing to trade off."
        if run.kind == "front":
            return f"The search for the least {nouns} gave one plan."
        weights = run.options["weights"] or self.base.plan.weights
        formula = wording.weighted_sum({name: w for name, w in weights.items() if w})
        if run.options["normalize"]:
            formula += ", with each measure first divided by its range"
        return f"This is the plan with the lowest weighted score{hedge}: {formula}."

    def _crash_remarks(self) -> Iterator[str]:
        if plans := list(filter(self._has_more_crashes, self._summaries)):
            worst = max(plans, key=lambda plan: plan.figures["crashes"])
            numbers = and_list(str(plan.number) for plan in plans)
            which = f"Plans {numbers} have" if len(plans) > 1 else f"Plan {numbers} has"
            which = "Every other plan has" if len(plans) == len(self._summaries) - 1 > 1 else which
            yield (
                f"{which} less risk than plan {self.base.number} but more crashes, because trucks "
                "drive further or on less safe roads to keep away from people. "
                f"Plan {worst.number} has {self._extra_crashes(worst)}."
            )

    def _cheap_step_remarks(self) -> Iterator[str]:
        """Point out a cheap plan that gains much, since a front is often steepest at that end."""
        plans, base = self._summaries, self.base.figures
        if "cost" not in self.base.best_in or len(self._report.objectives) != 2:
            return
        (other,) = (name for name in self._report.objectives if name != "cost")

        def share(plan: PlanSummary, name: str) -> float:
            span = max(abs(p.figures[name] - base[name]) for p in plans)
            return abs(plan.figures[name] - base[name]) / span if span else 0

        cheap = [p for p in plans if share(p, "cost") <= _SMALL_STEP and p not in self._featured]
        best = max(cheap, key=lambda plan: share(plan, other), default=None)
        if best and share(best, other) >= _LARGE_STEP:
            extra = wording.change(best.figures["cost"], base["cost"])
            gain = f"{self._differences(best, [other])} for {extra} cost"
            yield f"The first steps are the cheapest: plan {best.number} has {gain}."

    def _resident_remarks(self) -> Iterator[str]:
        report, plans = self._report, self._featured

        def amounts(name: str) -> str:
            if len({round(p.figures[name]) for p in plans}) == 1:
                return roughly(plans[0].figures[name]) + (" in each" if len(plans) > 1 else "")
            return and_list(f"{roughly(p.figures[name])} in {p.name}" for p in plans)

        region, is_partial = report.study.settings.region, report.has_listed_paths
        if region and any(line is not None for line in report.route_lines):
            yield (
                f"People living within {report.band_text} of a truck route: about "
                f"{amounts('route_people')}. Each is counted once, however many trucks pass."
                + (" Hauls whose route is not known are left out." if is_partial else "")
            )
            safest = min(plans, key=lambda plan: plan.figures["risk"])
            if safest.figures["route_people"] > self.base.figures["route_people"]:
                yield self._why_safer(safest, distance(region.site_radius_m))
        elif report.counts_people_on_lanes:
            yield f"People passed by an average truckload: about {amounts('people_passed')}."

    def _why_safer(self, plan: PlanSummary, radius: str) -> str:
        """Explain how a plan can have more people near its routes and yet less risk."""
        reasons = ", and ".join(
            template.format(*(roughly(p.figures[name]) for p in (plan, self.base)))
            for name, template in (
                ("people_passed", "an average truckload passes {} people instead of {}"),
                ("site_people", f"{{}} live within {radius} of a facility instead of {{}}"),
            )
            if plan.figures[name] < 0.99 * self.base.figures[name]
        )
        return (
            "More people near a route need not mean more risk, which also counts what passes them."
            + (reasons and f" In {plan.name}, {reasons}.")
        )

    def _shared_facility_remarks(self) -> Iterator[str]:
        first, *others = self._summaries
        everywhere = set(first.built["index"]).intersection(*(p.built["index"] for p in others))
        built = first.built[first.built["index"].isin(everywhere)].query("is_new")
        if others and all(design_of(p.plan) == design_of(first.plan) for p in others):
            yield "Every plan uses the same facilities. They differ in how the waste is handled."
        elif others and len(built):
            yield f"Every plan builds at {_facility_names(built.assign(since=''))}."

    def _condition_remarks(self) -> Iterator[str]:
        options, rows = self._report.run.options, self._report.facilities.assign(since="")
        labels, keys = self._report.sites["label"], rows["site"] + ":" + rows["technology"]
        limits = [f"{WORDS[m].noun} is at most {exact(v)}" for m, v in options["limits"].items()]
        choices = [
            f"{labels.get(key) or _facility_names(rows[keys == key])} is {state}"
            for option, state in (("opened", "used"), ("closed", "not used"))
            for key in options[option]
        ]
        if limits or choices:
            yield f"The search was held to these conditions: {and_list(limits + choices)}."

    def _gap_remarks(self) -> Iterator[str]:
        first, *others = plans = self._report.run.plans
        widest, margin = max(plan.gap for plan in plans), wording.absolute_gap(plans)
        if not math.isfinite(widest):
            yield "It is not known how far from the best possible some of these figures are."
        elif widest > _NOTABLE_GAP or wording.gap_warning(plans, ""):
            amount = wording.objective_amount(margin, first.weights, "")
            if first.weights == {"cost": 1} and self._report.study.settings.currency:
                amount = self._report.units.money(margin)
            advice = " A smaller difference between plans should decide nothing." if others else ""
            within = f"within {percent(widest)} of the best possible"
            yield f"The search stopped {within}, which is up to {amount}.{advice}"


def coverage_note(report: ReportData, summary: PlanSummary, *, least_share: float = 0.0005) -> str:
    """Say where a plan runs beyond the population layer, and how many people are assumed there."""
    if report.geography is None:
        return ""
    share, built = summary.figures["uncounted_share"], summary.built
    sites = and_list(built["label"][built["site"].isin(report.geography.uncovered_sites)].unique())
    roads = f"along {percent(share)} of its truck-km" if share >= least_share else ""
    where = " or ".join(filter(None, [roads, sites and f"around {sites}"]))
    note = where and f"The population data does not reach everywhere: nobody is counted {where}."
    assumed = summary.figures.get("assumed_people", 0)
    if not assumed or (not note and assumed < least_share * summary.figures["route_people"]):
        return note
    from geodata.population.coverage import density_of  # A study without a region needs no Numba.

    density = roughly(density_of(report.geography.assumed), 2)
    return (
        f"{note} Where there is no population data, the risk assumes {density} people per km²: "
        f"about {roughly(assumed, 2)} near this plan, who are not in the counts of people."
    ).strip()


def facility_counts(summary: PlanSummary) -> str:
    """Count what a plan uses, as in `3 facilities at 2 sites: 2 for treatment and 1 for ...`."""
    used = summary.built[~summary.built["is_idle"]]
    if used.empty:
        return _facility_count(0)
    roles = used["role"].value_counts()
    uses = and_list(f"{roles[role]} for {role}" for role in ROLES if role in roles)
    what = f"{_facility_count(len(used))} at {counted(used['site'].nunique(), 'site')}"
    return f"{what}, for {roles.index[0]}" if len(roles) == 1 else f"{what}: {uses}"


def _facility_count(number: int) -> str:
    return counted(number, "facility", "facilities") if number else "no facility"


def site_lists(built: pd.DataFrame) -> list[tuple[str, str]]:
    """Return the headings of a plan's card, each with the names of the facilities under it."""
    new, existing = built[built["is_new"]], built[~built["is_new"]]
    if built["technology"].nunique() == 1:  # It need not be said of every plant.
        existing = existing.assign(technology="")
    lists = [
        ("New", _facility_names(new) or ("none" if len(existing) else "")),
        ("Existing", _facility_names(existing[~existing["is_idle"]], most=3)),
        ("Gets no waste", _facility_names(pd.concat([new, existing]).query("is_idle"), most=2)),
    ]
    return [(heading, names) for heading, names in lists if names]


def _facility_names(facilities: pd.DataFrame, most: int = 6) -> str:
    """Name facilities by site, with the technology only where the site's name lacks it."""
    names = []
    for label, rows in facilities.groupby("label", sort=False):
        kinds = [kind for kind in rows["technology"] if kind.casefold() not in label.casefold()]
        name = f"{label} ({', '.join(rows['technology'])})" if kinds else label
        since = rows["since"].unique()
        names.append(f"{name} from {since[0]}" if len(since) == 1 and since[0] else name)
    if len(names) > most + 1:
        names[most:] = [counted(len(names) - most, "other site")]
    return and_list(names)
