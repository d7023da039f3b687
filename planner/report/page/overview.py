"""The overview at the top of the report: what is proposed and what safety costs, in sentences."""

import math
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter

import pandas as pd

from planner.designs import design_of
from planner.formatting import (
    and_list,
    distance,
    exact,
    in_units,
    labelled,
    nearly_equal,
    percent,
    quantity,
    rough_count,
    roughly,
    sentences,
)
from planner.language import N_, _, ngettext, pgettext, term
from planner.proven_ranges import Estimate
from planner.report import phrases, wording
from planner.report.plan_summary import PlanSummary
from planner.report.reader_notes import alarms
from planner.report.report_data import ROLES, ReportData

_NOTABLE_GAP = 0.001
_NOTABLE_CRASH_RATIO = 1.01
_IT_AGAINST_TODAY = N_("Against today, it has {changes}.")
# By whether the plan is proven to be the best, and whether it must survive outages.
_THE_BEST = {
    (True, False): N_("This is the plan with the {aim}{formula}."),
    (False, False): N_("This is the plan with the {aim} that was found{formula}."),
    (True, True): N_("This is the plan with the {aim}, among those that survive outages{formula}."),
    (False, True): N_(
        "This is the plan with the {aim} that was found, among those that survive outages{formula}."
    ),
}
# By whether the population data misses some of the routes, and some of the sites.
_UNCOUNTED = {
    (False, False): "",
    (True, False): N_(
        "The population data does not reach everywhere: nobody is counted along {share} of its "
        "{truck_km}."
    ),
    (False, True): N_(
        "The population data does not reach everywhere: nobody is counted around {sites}."
    ),
    (True, True): N_(
        "The population data does not reach everywhere: nobody is counted along {share} of its "
        "{truck_km} or around {sites}."
    ),
}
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
        self.alarms = alarms(report)
        self.cards = list(dict.fromkeys([*self._featured, self.shown]))

    @property
    def headline(self) -> str:
        """Say what a single plan costs, or what the step from the base to the next plan buys."""
        if self._headlined is not self.base:
            return self._trade_off(self._headlined)
        used, cost = int((~self.base.built["is_idle"]).sum()), self.base.figures["cost"]
        text = N_("The plan uses {facilities} and costs {amount}{basis}.")
        if cost < 0:
            text = N_("The plan uses {facilities} and earns {amount} more than it spends{basis}.")
        basis = wording.present_value(self._report.study.settings)
        amount = self._report.units.money(abs(cost))
        return _(
            text, facilities=_facility_count(used), amount=amount, basis=basis and f" ({basis})"
        )

    @property
    def caveat(self) -> str:
        """Qualify the headline: more crashes, uncounted people, a rough search, today's totals."""
        report, plan, extra = self._report, self._headlined, self._unsettled_extra_cost()
        parts = []
        if self._has_more_crashes(plan):
            parts.append(_("It also brings {crashes}.", crashes=self._extra_crashes(plan)))
            parts.append(self._uncounted_accidents)
        parts.append(coverage_note(report, plan, least_share=0.01))
        if extra and (money := phrases.ranged(extra, report.units.money)) != _(phrases.NOT_SETTLED):
            parts.append(_("The true extra cost is {amount}.", amount=money))
        if wording.gap_warning(report.run.plans, ""):
            rough = _(
                "The search was too rough to tell these plans well apart, so a closer one may "
                "choose other sites."
            )
            parts.append(rough)
        if today := self._against_today(plan):
            text = (
                _IT_AGAINST_TODAY
                if plan is self.base
                else N_("Against today, {plan} has {changes}.")
            )
            parts.append(_(text, plan=plan.name, changes=today))
        return sentences(*parts)

    @property
    def introduction(self) -> str:
        """Say how much waste there is, what the search looked for, and how costs are discounted."""
        rate = wording.discount(self._report.study.settings)
        money = rate and _(
            "Every total of money here is a present value at {rate}: later costs count for less.",
            rate=rate,
        )
        survival = phrases.survival(self._report.run, self._report.units.money)
        return sentences(self._waste_to_handle(), self._search_result(), survival, money)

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
            text = _(_IT_AGAINST_TODAY, changes=today)
        elif plan is not base:
            text = self._against_base(plan)
        elif cost < 0:
            text = _("It earns {amount} more than it spends.", amount=report.units.money(-cost))
        # A plan can look cheap by leaving work undone, so its card says so.
        states = {"tonnes": N_("{amount} in store"), "shortage_tonnes": N_("{amount} undelivered")}
        left = and_list(
            _(state, amount=quantity(tonnes, "tonnes", roughly))
            for column, state in states.items()
            if (tonnes := report.expected(plan.plan.left_at_end, column).sum()) > 1e-6
        )
        return sentences(text, left and _("At the end it leaves {amounts}.", amounts=left))

    def _against_base(self, plan: PlanSummary) -> str:
        base, cost = self.base, plan.figures["cost"]
        cheapest = _("the cheapest") if base.plan.status == "optimal" else _("the cheapest found")
        if nearly_equal(cost, base.figures["cost"]):
            text = N_("It costs the same as {plan}, with {changes}.")
        elif cost > base.figures["cost"]:
            text = N_("It costs {amount} more than {plan}, with {changes}.")
        else:
            text = N_("It costs {amount} less than {plan}, with {changes}.")
        return _(
            text,
            amount=self._report.units.money(abs(cost - base.figures["cost"])),
            plan=cheapest if "cost" in base.best_in else _("plan {number}", number=base.number),
            changes=self._differences(plan, (m for m in self._report.objectives if m != "cost")),
        )

    def _trade_off(self, plan: PlanSummary) -> str:
        figures, base = plan.figures, self.base.figures
        changed = [m for m in self._report.objectives if not nearly_equal(figures[m], base[m])]
        worse = [name for name in changed if figures[name] > base[name]]
        gains = self._differences(plan, (name for name in changed if name not in worse))
        if not (worse and gains):
            count = len(self._summaries)
            return ngettext("There is {n} plan.", "There are {n} plans to choose from.", count)
        if worse == ["cost"]:
            price = wording.change(figures["cost"], base["cost"])
            texts = (
                N_("Paying {price} than {plan} buys {gains}."),
                N_("Among the plans found, paying {price} than {plan} buys {gains}."),
            )
        else:
            price = self._differences(plan, worse)
            texts = (
                N_("Accepting {price} than {plan} buys {gains}."),
                N_("Among the plans found, accepting {price} than {plan} buys {gains}."),
            )
        text = texts[self._unsettled_extra_cost() is not None]
        return _(text, price=price, plan=self.base.name, gains=gains)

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
        return and_list(wording.difference(figures[m], base[m], m) for m in measures)

    def _against_today(self, plan: PlanSummary) -> str:
        """Compare a plan with the existing network, or return a blank if there is no baseline."""
        today, notable = self._report.baseline_totals, (*self._report.objectives, "cost", "crashes")
        return and_list(
            wording.difference(plan.figures[name], today[name], name)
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
        change = wording.difference(*crashes, "crashes")
        both = _("{now} instead of {was}", now=often, was=base_often)
        return change if often == base_often else labelled(change, both)

    @property
    def _uncounted_accidents(self) -> str:
        if self._report.other_modes:
            return _("Accidents of trains and other modes are not in this figure.")
        return ""

    def _waste_to_handle(self) -> str:
        report, supply = self._report, self._report.supply.query("tonnes > 0")
        if supply.empty:
            return ""
        settings, futures = report.study.settings, len(report.probability)
        values = {
            "amount": quantity(report.expected(supply).sum(), "tonnes", roughly),
            "places": ngettext("{n} place", "{n} places", supply["site"].nunique()),
            "horizon": report.units.horizon,
        }
        if settings.periods > 1 or settings.period_name:
            return ngettext(
                "About {amount} of waste from {places} must be dealt with in {horizon}.",
                "About {amount} of waste from {places} must be dealt with in {horizon}, on average "
                "across {n} possible futures.",
                futures,
                **values,
            )
        return ngettext(
            "About {amount} of waste from {places} must be dealt with.",
            "About {amount} of waste from {places} must be dealt with, on average across {n} "
            "possible futures.",
            futures,
            **values,
        )

    def _search_result(self) -> str:
        run, objectives = self._report.run, self._report.objectives
        nouns = wording.nouns(objectives)
        if len(self._featured) > 1:
            text = N_(
                "None of the {number} plans here beats another on both {measures}, so the choice "
                "is a matter of judgement."
            )
            if len(objectives) > 2:
                text = N_(
                    "None of the {number} plans here beats another on all of {measures}, so the "
                    "choice is a matter of judgement."
                )
            return _(text, number=len(run.plans), measures=nouns)
        is_proven = bool(run.complete and self.base.plan.gap <= _NOTABLE_GAP)
        is_surviving = bool(run.options.get("survive"))
        if len(objectives) == 1:
            aim = wording.least({objectives[0]: 1})
            return _(_THE_BEST[is_proven, is_surviving], aim=aim, formula="")
        if run.kind == "front" and is_proven and not run.warnings:
            text = N_(
                "One plan has the least {measures} at once, so there is nothing to trade off."
            )
            return _(text, measures=nouns)
        if run.kind == "front":
            return _("The search for the least {measures} gave one plan.", measures=nouns)
        weights = run.options["weights"] or self.base.plan.weights
        formula = wording.weighted_sum({name: w for name, w in weights.items() if w})
        if run.options["normalize"]:
            formula = _("{formula}, with each measure first divided by its range", formula=formula)
        aim = _("lowest weighted score")
        return _(_THE_BEST[is_proven, is_surviving], aim=aim, formula=f": {formula}")

    def _crash_remarks(self) -> Iterator[str]:
        if not (plans := list(filter(self._has_more_crashes, self._summaries))):
            return
        if self._report.other_modes:
            which = ngettext(
                "Plan {numbers} has less risk than plan {base} but more road crashes, because "
                "more goes by truck, or trucks keep away from people on longer or less safe roads.",
                "Plans {numbers} have less risk than plan {base} but more road crashes, because "
                "more goes by truck, or trucks keep away from people on longer or less safe roads.",
                len(plans),
                numbers=and_list(str(plan.number) for plan in plans),
                base=self.base.number,
            )
        elif len(plans) == len(self._summaries) - 1 > 1:
            which = _(
                "Every other plan has less risk than plan {base} but more crashes, because trucks "
                "drive further or on less safe roads to keep away from people.",
                base=self.base.number,
            )
        else:
            which = ngettext(
                "Plan {numbers} has less risk than plan {base} but more crashes, because trucks "
                "drive further or on less safe roads to keep away from people.",
                "Plans {numbers} have less risk than plan {base} but more crashes, because trucks "
                "drive further or on less safe roads to keep away from people.",
                len(plans),
                numbers=and_list(str(plan.number) for plan in plans),
                base=self.base.number,
            )
        worst = max(plans, key=lambda plan: plan.figures["crashes"])
        crashes = self._extra_crashes(worst)
        most = _("Plan {number} has {crashes}.", number=worst.number, crashes=crashes)
        yield sentences(which, most, self._uncounted_accidents)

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
            yield _(
                "The first steps are the cheapest: plan {number} has {gain} for {price}.",
                number=best.number,
                gain=self._differences(best, [other]),
                price=self._differences(best, ["cost"]),
            )

    def _resident_remarks(self) -> Iterator[str]:
        report, plans = self._report, self._featured

        def amounts(name: str) -> str:
            each = [roughly(plan.figures[name]) for plan in plans]
            if len({round(plan.figures[name]) for plan in plans}) == 1:
                return _("{people} in each", people=each[0]) if len(plans) > 1 else each[0]
            pairs = zip(each, plans, strict=True)
            return and_list(_("{people} in {plan}", people=n, plan=plan.name) for n, plan in pairs)

        region = report.study.settings.region
        if region and any(line is not None for line in report.route_lines):
            text = N_(
                "People living within {distance} of a truck route: about {people}. Each is counted "
                "once, however many trucks pass."
            )
            if report.other_modes:
                text = N_(
                    "People living within {distance} of a route by road or rail, or near a "
                    "terminal in use: about {people}. Each is counted once."
                )
            text = _(text, distance=report.band_text, people=amounts("route_people"))
            unknown = _("Hauls whose route is not known are left out.")
            yield sentences(text, unknown if report.has_listed_paths else "")
            safest = min(plans, key=lambda plan: plan.figures["risk"])
            if safest.figures["route_people"] > self.base.figures["route_people"]:
                yield self._why_safer(safest, distance(region.site_radius_m))
        elif report.counts_people_on_lanes:
            people = amounts("people_passed")
            text = N_("People passed by an average truckload: about {people}.")
            if report.other_modes:
                text = N_("People passed by an average load: about {people}.")
            yield _(text, people=people)
        if modes := and_list(map(term, report.other_modes)):
            sent = and_list(
                _(
                    "{amount} in {plan}",
                    amount=quantity(plan.figures["other_modes_t"], "t", roughly),
                    plan=plan.name,
                )
                for plan in plans
            )
            yield _("Waste that goes by {modes}: {amounts}.", modes=modes, amounts=sent)

    def _why_safer(self, plan: PlanSummary, radius: str) -> str:
        """Explain how a plan can have more people near its routes and yet less risk."""
        texts = {
            "people_passed": N_(
                "In {plan}, an average truckload passes {people} people instead of {others}."
            ),
            "site_people": N_(
                "In {plan}, {people} live within {distance} of a facility instead of {others}."
            ),
        }
        if self._report.other_modes:
            texts["people_passed"] = N_(
                "In {plan}, an average load passes {people} people instead of {others}."
            )
        now, base = plan.figures, self.base.figures
        reasons = (
            _(
                text,
                plan=plan.name,
                distance=radius,
                people=rough_count(now[n]),
                others=rough_count(base[n]),
            )
            for n, text in texts.items()
            if now[n] < 0.99 * base[n]
        )
        lead = _(
            "More people near a route need not mean more risk, which also counts what passes them."
        )
        return sentences(lead, *reasons)

    def _shared_facility_remarks(self) -> Iterator[str]:
        first, *others = self._summaries
        everywhere = set(first.built["index"]).intersection(*(p.built["index"] for p in others))
        built = first.built[first.built["index"].isin(everywhere)].query("is_new")
        if others and all(design_of(p.plan) == design_of(first.plan) for p in others):
            yield _("Every plan uses the same facilities. They differ in how the waste is handled.")
        elif others and len(built):
            yield _("Every plan builds at {sites}.", sites=_facility_names(built.assign(since="")))

    def _condition_remarks(self) -> Iterator[str]:
        options, rows = self._report.run.options, self._report.facilities.assign(since="")
        labels, keys = self._report.sites["label"], rows["site"] + ":" + rows["technology"]
        limits = [
            _(
                "{measure} is at most {amount}",
                measure=wording.noun(m),
                amount=wording.measured(most, m, exact),
            )
            for m, most in options["limits"].items()
        ]
        choices = [
            _(state, site=labels.get(key) or _facility_names(rows[keys == key]))
            for option, state in (
                ("opened", N_("{site} is used")),
                ("closed", N_("{site} is not used")),
            )
            for key in options[option]
        ]
        if conditions := and_list(limits + choices):
            yield _("The search was held to these conditions: {conditions}.", conditions=conditions)

    def _gap_remarks(self) -> Iterator[str]:
        first, *others = plans = self._report.run.plans
        widest, margin = max(plan.gap for plan in plans), wording.absolute_gap(plans)
        if not math.isfinite(widest):
            yield _("It is not known how far from the best possible some of these figures are.")
        elif widest > _NOTABLE_GAP or wording.gap_warning(plans, ""):
            amount = wording.objective_amount(margin, first.weights, "")
            if first.weights == {"cost": 1} and self._report.study.settings.currency:
                amount = self._report.units.money(margin)
            text = _(
                "The search stopped within {share} of the best possible, which is up to {amount}.",
                share=percent(widest),
                amount=amount,
            )
            advice = _("A smaller difference between plans should decide nothing.")
            yield sentences(text, advice if others else "")


def coverage_note(report: ReportData, summary: PlanSummary, *, least_share: float = 0.0005) -> str:
    """Say where a plan runs beyond the population layer, and how many people are assumed there."""
    if report.geography is None:
        return ""
    share, built = summary.figures["uncounted_share"], summary.built
    sites = and_list(built["label"][built["site"].isin(report.geography.uncovered_sites)].unique())
    note = _(_UNCOUNTED[bool(share >= least_share), bool(sites)], share=percent(share), sites=sites)
    assumed = summary.figures.get("assumed_people", 0)
    if not assumed or (not note and assumed < least_share * summary.figures["route_people"]):
        return note
    from geodata.population.coverage import density_of  # A study without a region needs no Numba.

    assumption = _(
        "Where there is no population data, the risk assumes {density} people per {km2}: about "
        "{people} near this plan, who are not in the counts of people.",
        density=roughly(in_units(density_of(report.geography.assumed), per="km2"), 2),
        people=roughly(assumed, 2),
    )
    return sentences(note, assumption)


def facility_counts(summary: PlanSummary) -> str:
    """Count what a plan uses: `It uses 3 facilities at 2 sites: 2 for treatment and 1 for ...`."""
    used = summary.built[~summary.built["is_idle"]]
    if used.empty:
        return _("It uses no facility.")
    roles, text = used["role"].value_counts(), N_("It uses {facilities} at {sites}: {roles}.")
    return _(
        N_("It uses {facilities} at {sites}, for {role}.") if len(roles) == 1 else text,
        facilities=_facility_count(len(used)),
        sites=ngettext("{n} site", "{n} sites", used["site"].nunique()),
        role=term(roles.index[0]),
        roles=and_list(
            _("{number} for {role}", number=roles[r], role=term(r)) for r in ROLES if r in roles
        ),
    )


def _facility_count(number: int) -> str:
    return ngettext("{n} facility", "{n} facilities", number) if number else _("no facility")


def site_lists(built: pd.DataFrame) -> list[tuple[str, str]]:
    """Return the headings of a plan's card, each with the names of the facilities under it."""
    new, existing = built[built["is_new"]], built[~built["is_new"]]
    if built["technology"].nunique() == 1:  # It need not be said of every plant.
        existing = existing.assign(technology="")
    idle = pd.concat([new, existing]).query("is_idle")
    lists = [
        (
            _("New:"),
            _facility_names(new) or (pgettext("facility", "none") if len(existing) else ""),
        ),
        (_("Existing:"), _facility_names(existing[~existing["is_idle"]], most=3)),
        (_("Gets no waste:"), _facility_names(idle, most=2)),
    ]
    return [(heading, names) for heading, names in lists if names]


def _facility_names(facilities: pd.DataFrame, most: int = 6) -> str:
    """Name facilities by site, with the technology only where the site's name lacks it."""
    names = []
    for label, rows in facilities.groupby("label", sort=False):
        kinds = [kind for kind in rows["technology"] if kind.casefold() not in label.casefold()]
        name = f"{label} ({', '.join(rows['technology'])})" if kinds else label
        since, *later = rows["since"].unique()
        names.append(
            _("{name} from {when}", name=name, when=since) if since and not later else name
        )
    if len(names) > most + 1:
        names[most:] = [ngettext("{n} other site", "{n} other sites", len(names) - most)]
    return and_list(names)
