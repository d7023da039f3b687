"""Why each site is chosen or not, as terminal text and as a section of the report."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from flows.analyses.case_wording import (
    WITHOUT_PLAN,
    CaseSection,
    Row,
    case_designs,
    change_share,
    change_text,
    measure_shift,
    shown_measures,
    terminal_answer,
    unproven_note,
)
from flows.project import Project
from planner.designs import design_of
from planner.estimates import Estimate
from planner.formatting import and_list, text_table
from planner.report import wording
from planner.report.disclosure.analysis_figures import AnalysisRounding
from planner.report.disclosure.anonymise import TableRedactor
from planner.report.disclosure.perturbation import COARSE
from planner.report.phrases import NOT_SETTLED, Names, swaps
from planner.report.report_data import Records, records
from planner.results import Analysis, Plan


class ExplainSection(CaseSection):
    """Chosen sites, the dearest to lose first, and rejected ones, the nearest miss first."""

    @property
    def question(self) -> str:
        if not self.analysis.options["only"]:
            return "Why these sites, and not the others?"
        names = map(self.title, records(self.analysis.tables["sites"]))
        return f"What about {and_list(names)}?"

    def candidates(self, *, chosen: bool) -> Records:
        rows = self.analysis.tables["sites"]
        rows = rows[rows["chosen"] == chosen].sort_values(
            "objective", ascending=not chosen, na_position="first" if chosen else "last"
        )
        return records(rows)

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
        return self.instead(row, apart_from=closed) + (" It would stand empty." if is_empty else "")

    @property
    def answer(self) -> str:
        chosen, rejected = self.candidates(chosen=True), self.candidates(chosen=False)
        sentences, terms = [], " within this one's limits" if self.plan.limits else ""
        is_whole = self.analysis.complete and not self.analysis.options["only"]
        if needed := [self.title(row) for row in chosen if row["status"] == "no plan"]:
            verb = "are each" if len(needed) > 1 else "is"
            sentences.append(
                f"{and_list(needed)} {verb} essential: no plan{terms} exists otherwise."
            )
        for row in records(self.analysis.tables["delays"].query("status == 'no plan'")):
            when = self.names.when(row["period"])
            sentences.append(
                f"{self.title(row)} cannot wait: no plan{terms} exists without it in {when}."
            )
        if close := [row for row in rejected if row["tie"]]:
            sentences.append(
                f"A plan with {self._few(close)} would tie on {self.noun}, within the gap."
            )
        elif priced := [row for row in rejected if _has_one_figure(row)]:
            best = priced[0]
            is_nearest = is_whole and not any(
                not _has_one_figure(row)
                and not row["objective_change_low"] > best["objective_change"]
                for row in rejected
                if row["status"] not in WITHOUT_PLAN
            )
            sentences.append(self._miss(best, is_nearest=is_nearest))
        rough = [
            row
            for row in (*chosen, *rejected)
            if not (row["status"] in WITHOUT_PLAN or row["tie"] or _has_one_figure(row))
        ]
        if len(rough) == 1:
            how, change = "Without" if rough[0]["chosen"] else "With", change_text(rough[0])
            if change != NOT_SETTLED:
                change = f"known only as a range: {change}"
            sentences.append(
                f"{how} {self.title(rough[0])}, the change in {self.noun} is {change}."
            )
        elif rough:
            sentences.append(f"For {self._few(rough)}, the searches give only a range.")
        return " ".join(sentences)

    def _few(self, rows: Records) -> str:
        return and_list(map(self.title, rows)) if len(rows) <= 4 else f"{len(rows)} sites"

    def _miss(self, row: Row, *, is_nearest: bool) -> str:
        change, currency = row["objective_change"], self.report.study.settings.currency
        size = wording.objective_amount(abs(change), self.plan.weights, currency)
        gains = and_list(
            f"{wording.change(row[name], total, name)} {wording.WORDS[name].noun}"
            for name, total in self.plan.totals.items()
            if name not in self.plan.weights and row[name] < 0.99 * total
        )
        return (
            f"{'The' if is_nearest else 'Of those priced, the'} nearest miss is "
            f"{self.title(row)}: using it would {'add' if change > 0 else 'save'} {size} "
            f"({change_share(row, self.plan)}){gains and f', with {gains}'}."
        )

    def delay(self, row: Row) -> str:
        return _delay_name(row, self.names)

    def with_rounded_figures(self, rounding: AnalysisRounding) -> Analysis:
        # What one site changes in a total may well be one producer's part of it.
        return replace(rounding, change_digits=COARSE).rounded(self.analysis)

    def without_producer_names(self, redactor: TableRedactor) -> Analysis:
        analysis = redactor.in_analysis(self.analysis)
        only = redactor.messages(f"'{name}'" for name in analysis.options["only"])
        return replace(analysis, options={**analysis.options, "only": only})


SECTION = ExplainSection


def terminal_text(project: Project, analysis: Analysis) -> str:
    """Return tables of the prices of the sites, of the next-best sets and of delays."""
    return terminal_answer(project, analysis, _paragraphs)


def _paragraphs(analysis: Analysis, plan: Plan, names: Names) -> Iterator[str]:
    built, planned = case_designs(analysis), design_of(plan)

    def instead(row: Row) -> str:
        if row["status"] in WITHOUT_PLAN:
            return ""
        site = row["site"] if row.get("chosen") and not row["technology"] else ""
        text = (
            swaps(planned, built[row["case_id"]], names, apart_from=site) or "nothing else changes"
        )
        return text + (" (it stands empty)" if not site and row.get("tonnes") == 0 else "")

    sites = analysis.tables["sites"].sort_values("objective", kind="stable")
    for first, rows in (
        ("without", sites[sites["chosen"]][::-1]),
        ("with", sites[~sites["chosen"]]),
    ):
        if len(rows):
            texts = [
                (":".join(filter(None, (row["site"], row["technology"]))), instead(row))
                for row in rows.to_dict("records")
            ]
            yield _price_table(rows, plan, first, texts, "the best plan then")
    if len(rows := analysis.tables["alternatives"]):
        texts = [(str(row["rank"]), instead(row)) for row in rows.to_dict("records")]
        yield _price_table(rows, plan, "next best", texts, "that plan")
    if len(rows := analysis.tables["delays"]):
        texts = [(_delay_name(row, names), instead(row)) for row in rows.to_dict("records")]
        yield _price_table(rows, plan, "delay", texts, "the best plan then")


def _price_table(
    rows: pd.DataFrame, plan: Plan, first: str, texts: Sequence[tuple[str, str]], last: str
) -> str:
    """Return a text table of cases, each with its name, its changes and a closing text."""
    measures = [m for m in shown_measures(plan, (), rows) if plan.weights != {m: 1}]
    lines = [
        [
            name,
            change_text(row),
            change_share(row, plan),
            *(measure_shift(row, m, plan) for m in measures),
            text + unproven_note(row),
        ]
        for row, (name, text) in zip(rows.to_dict("records"), texts, strict=True)
    ]
    return text_table([first, "change", wording.objective(plan.weights), *measures, last], lines)


def _delay_name(row: Row, names: Names) -> str:
    """Return what a row of the delays is about, as in `Quarry not ready in 2032`."""
    name = ":".join(filter(None, (names.site(row["site"]), row["technology"])))
    return f"{name} not ready in {names.when(row['period'])}"


def _has_one_figure(row: Row) -> bool:
    return Estimate.read(row, "objective_change").is_narrow
