"""Why each site is chosen or not, as terminal text and as a section of the report."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from flows.analyses import case_wording
from flows.analyses.case_wording import WITHOUT_PLAN, CaseSection, Row, change_share, change_text
from flows.project import Project
from geodata.roads.osm_tags import RAIL
from planner.designs import Facility, design_of
from planner.formatting import and_list, quantity, sentences, text_table
from planner.language import N_, _, ngettext, term
from planner.modes import changes_at
from planner.proven_ranges import Estimate
from planner.report import wording
from planner.report.disclosure.analysis_figures import AnalysisRounding
from planner.report.disclosure.anonymise import TableRedactor
from planner.report.disclosure.perturbation import COARSE
from planner.report.phrases import NOT_SETTLED, Names, ranged, swaps
from planner.report.report_data import Records, records
from planner.results import Analysis, Plan
from planner.study.frame import rows_of

# By whether it is proven to be the nearest of all, and whether it is worse than the plan.
_MISSES = {
    (True, True): N_("The nearest miss is {site}: using it would add {amount}."),
    (True, False): N_("The nearest miss is {site}: using it would save {amount}."),
    (False, True): N_("Of those priced, the nearest miss is {site}: using it would add {amount}."),
    (False, False): N_(
        "Of those priced, the nearest miss is {site}: using it would save {amount}."
    ),
}


class ExplainSection(CaseSection):
    """Chosen sites, the dearest to lose first, and rejected ones, the nearest miss first."""

    @property
    def question(self) -> str:
        if not self.analysis.options["only"]:
            return _("Why these sites, and not the others?")
        sites, means = (records(self.analysis.tables[name]) for name in ("sites", "modes"))
        if not sites and [row["mode"] for row in means] == [RAIL]:
            return _("Would rail help?")
        names = [*map(self.title, sites), *map(self.means, means)]
        return _("What about {sites}?", sites=and_list(dict.fromkeys(names)))

    def means(self, row: Row) -> str:
        return _means_name(row, self.names)

    def without(self, row: Row) -> str:
        """Say what the plan sends by a mode or through a terminal, and what is built without it."""
        if not row["tonnes"]:
            return _("The plan does not use it.")
        amount = quantity(row["tonnes"], "t")
        return sentences(_("The plan sends {amount} that way.", amount=amount), self.instead(row))

    def candidates(self, *, chosen: bool) -> Records:
        rows = self.analysis.tables["sites"]
        rows, unsolved = rows[rows["chosen"] == chosen], "first" if chosen else "last"
        return records(rows.sort_values("objective", ascending=not chosen, na_position=unsolved))

    @property
    def rejections(self) -> dict[Facility, str]:
        return {
            (row["site"], row["technology"]): _(
                "Change in {measure} if the plan used it: {change}.",
                measure=self.noun,
                change=change_share(row, self.plan),
            )
            for row in self.candidates(chosen=False)
            if row["status"] not in WITHOUT_PLAN
        }

    @property
    def widest(self) -> float:
        """The change that fills a bar."""
        changes = self.analysis.tables["sites"]["objective_change"]
        return float(changes.fillna(0).clip(lower=0).max()) or 1.0

    def title(self, row: Row) -> str:
        site = self.label(row["site"])
        is_told = row["technology"].casefold() in site.casefold()
        return site if is_told else f"{site} ({row['technology']})"

    def outcome(self, row: Row) -> str:
        closed = row["site"] if row["chosen"] and not row["technology"] else ""
        is_empty = not row["chosen"] and row["tonnes"] == 0
        empty = _("It would stand empty.") if is_empty else ""
        return sentences(self.instead(row, apart_from=closed), empty)

    @property
    def answer(self) -> str:
        return " ".join(self._findings())

    def _findings(self) -> Iterator[str]:
        yield from _mode_findings(self.analysis, self.plan, self.report.study.settings.currency)
        chosen, rejected = self.candidates(chosen=True), self.candidates(chosen=False)
        no_plan = _("no plan within this one's limits") if self.plan.limits else _("no plan")
        if needed := [self.title(row) for row in chosen if row["status"] == "no plan"]:
            yield ngettext(
                "{sites} is essential: {no_plan} exists otherwise.",
                "{sites} are each essential: {no_plan} exists otherwise.",
                len(needed),
                sites=and_list(needed),
                no_plan=no_plan,
            )
        for row in records(self.analysis.tables["delays"].query("status == 'no plan'")):
            yield _(
                "{site} cannot wait: {no_plan} exists without it in {when}.",
                site=self.title(row),
                no_plan=no_plan,
                when=self.names.when(row["period"]),
            )
        if close := [row for row in rejected if row["tie"]]:
            text = N_("A plan with {sites} would tie on {measure}, within the gap.")
            yield _(text, sites=self._few(close), measure=self.noun)
        elif best := next(filter(_has_one_figure, rejected), None):
            is_whole = self.analysis.complete and not self.analysis.options["only"]
            is_nearest = is_whole and all(
                _has_one_figure(row) or row["objective_change_low"] > best["objective_change"]
                for row in rejected
                if row["status"] not in WITHOUT_PLAN
            )
            yield self._miss(best, is_nearest=is_nearest)
        solved = (row for row in (*chosen, *rejected) if row["status"] not in WITHOUT_PLAN)
        rough = [row for row in solved if not (row["tie"] or _has_one_figure(row))]
        if len(rough) == 1:
            change = change_text(rough[0], self.plan)
            if change != _(NOT_SETTLED):
                change = _("known only as a range: {range}", range=change)
            text = N_("With {site}, the change in {measure} is {change}.")
            if rough[0]["chosen"]:
                text = N_("Without {site}, the change in {measure} is {change}.")
            yield _(text, site=self.title(rough[0]), measure=self.noun, change=change)
        elif rough:
            yield _("For {sites}, the searches give only a range.", sites=self._few(rough))

    def _few(self, rows: Records) -> str:
        many = ngettext("{n} site", "{n} sites", len(rows))
        return and_list(map(self.title, rows)) if len(rows) <= 4 else many

    def _miss(self, row: Row, *, is_nearest: bool) -> str:
        change, currency = row["objective_change"], self.report.study.settings.currency
        size = wording.objective_amount(abs(change), self.plan.weights, currency)
        size += f" ({change_share(row, self.plan)})"
        if gains := and_list(
            wording.difference(row[name], total, name)
            for name, total in self.plan.totals.items()
            if name not in self.plan.weights and row[name] < 0.99 * total
        ):
            size = _("{amount}, with {gains}", amount=size, gains=gains)
        return _(_MISSES[is_nearest, bool(change > 0)], site=self.title(row), amount=size)

    def delay(self, row: Row) -> str:
        return _delay_name(row, self.names)

    def with_rounded_figures(self, rounding: AnalysisRounding) -> Analysis:
        # What one site changes in a total may well be one producer's part of it.
        analysis = replace(rounding, change_digits=COARSE).rounded(self.analysis)
        rows, hauls = analysis.tables["modes"], rounding.shown.shipments
        shown_t = self.report.expected(hauls)
        tonnes = [
            shown_t[changes_at(hauls, [site]) if site else hauls["mode"] == mode].sum()
            for mode, site in rows_of(rows, "mode", "site")
        ]
        return replace(analysis, tables={**analysis.tables, "modes": rows.assign(tonnes=tonnes)})

    def without_producer_names(self, redactor: TableRedactor) -> Analysis:
        analysis = redactor.in_analysis(self.analysis)
        only = redactor.messages(f"'{name}'" for name in analysis.options["only"])
        return replace(analysis, options={**analysis.options, "only": only})


SECTION = ExplainSection


def terminal_text(project: Project, analysis: Analysis) -> str:
    """Return tables of the prices of the sites, of the next-best sets and of delays."""
    paragraphs = partial(_paragraphs, currency=project.settings_of(analysis).currency)
    return case_wording.terminal_answer(project, analysis, paragraphs)


def _paragraphs(analysis: Analysis, plan: Plan, names: Names, currency: str) -> Iterator[str]:
    built, planned = case_wording.case_designs(analysis), design_of(plan)

    def instead(row: Row) -> str:
        if row["status"] in WITHOUT_PLAN:
            return ""
        if "mode" in row and not row["tonnes"]:
            return "the same plan, which does not use it"
        site = row["site"] if row.get("chosen") and not row["technology"] else ""
        text = swaps(planned, built[row["case_id"]], names, apart_from=site)
        note = " (it stands empty)" if not site and row.get("tonnes") == 0 else ""
        return (text or "nothing else changes") + note

    def site_name(row: Row) -> str:
        return names.facility(row["site"], row["technology"])

    tables, then = analysis.tables, "the best plan then"
    sites = tables["sites"].sort_values("objective", kind="stable")
    is_chosen = sites["chosen"].astype(bool)
    yield "\n".join(_mode_findings(analysis, plan, currency))
    for first, rows, name_of, last in (
        ("without", tables["modes"], lambda row: _means_name(row, names), then),
        ("without", sites[is_chosen][::-1], site_name, then),
        ("with", sites[~is_chosen], site_name, then),
        ("next best", tables["alternatives"], lambda row: str(row["rank"]), "that plan"),
        ("delay", tables["delays"], lambda row: _delay_name(row, names), then),
    ):
        shown = case_wording.shown_measures(plan, (), rows)
        measures = [name for name in shown if plan.weights != {name: 1}]
        header = [first, "change", wording.objective(plan.weights), *measures, last]
        lines = [
            [name_of(row), change_text(row, plan), change_share(row, plan)]
            + [case_wording.measure_shift(row, m, plan) for m in measures]
            + [instead(row) + case_wording.unproven_note(row)]
            for row in rows.to_dict("records")
        ]
        if lines:
            yield text_table(header, lines)


def _means_name(row: Row, names: Names) -> str:
    return term(row["mode"]) if row["mode"] else names.site(row["site"])


def _mode_findings(analysis: Analysis, plan: Plan, currency: str) -> Iterator[str]:
    """Say of each mode other than the road whether it helps the plan, and by how much."""
    for row in records(analysis.tables["modes"].query("mode != ''")):
        words = {"mode": term(row["mode"]), "amount": quantity(row["tonnes"], "t")}
        words["measure"] = wording.objective(plan.weights)
        if not row["is_possible"]:
            text = N_("{Mode} cannot help: no haul has both a route and enough waste for it.")
        elif not row["tonnes"]:
            text = N_("{Mode} does not help this plan: for its {measure}, the road does as well.")
            if plan.status != "optimal":
                text = N_("The plan sends nothing by {mode}, but is not proven to be the best.")
        elif row["status"] == "no plan":
            text = N_(
                "{Mode} is essential: the plan sends {amount} that way, and no plan can do without."
            )
            if plan.limits:
                text = N_(
                    "{Mode} is essential: the plan sends {amount} that way, and no plan can keep "
                    "its limits without."
                )
        elif row["status"] in WITHOUT_PLAN or not row["objective_change_low"] > 0 or row["tie"]:
            text = N_("The plan sends {amount} by {mode}, but is not proven to gain by that.")
        else:
            text = N_(
                "{Mode} helps: the plan sends {amount} that way. Doing without would add {change}."
            )
            change = Estimate.read(row, "objective_change")
            size = ranged(change, lambda end: wording.objective_amount(end, plan.weights, currency))
            words["change"] = f"{size} ({change_share(row, plan)})"
            if effects := and_list(
                wording.difference(row[name], total, name)
                for name, total in plan.totals.items()
                if name not in plan.weights and abs(row[name] - total) > 0.01 * abs(total)
            ):
                words["change"] = _("{amount}, with {gains}", amount=words["change"], gains=effects)
        yield _(text, **words)


def _delay_name(row: Row, names: Names) -> str:
    """Return what a row of the delays is about, as in `Quarry not ready in 2032`."""
    name = ":".join(filter(None, (names.site(row["site"]), row["technology"])))
    return _("{site} not ready in {when}", site=name, when=names.when(row["period"]))


def _has_one_figure(row: Row) -> bool:
    return Estimate.read(row, "objective_change").is_narrow
