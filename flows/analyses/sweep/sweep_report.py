"""One input varied, as terminal text and as a section of the report."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from flows.analyses import case_wording
from flows.analyses.case_wording import WITHOUT_PLAN, CaseSection
from flows.project import Project
from planner.formatting import TIMES, and_list, exact, percent, sentences
from planner.language import N_, _, ngettext, upper_first
from planner.report import wording
from planner.report.chart_layout import Axis, round_axis
from planner.report.disclosure.analysis_figures import AnalysisRounding
from planner.report.disclosure.anonymise import TableRedactor
from planner.report.disclosure.perturbation import COARSE, significant
from planner.report.disclosure.producer_names import ProducerSites
from planner.report.input_words import Input, input_of
from planner.report.phrases import Names, swaps
from planner.results import Analysis, Plan
from planner.study.columns import split_names
from planner.study.frame import rows_of

# The inputs, as a sweep names them, that can be a producer's own tonnes.
_PRODUCER_AMOUNTS = (
    *("supply.tonnes", "storage.initial", "storage.capacity", "storage.final_max"),
    *("markets.min", "markets.max", "rules.min", "rules.max"),
)
_CUT_SHORT = ("feasible", "unknown")
_Point = tuple[float, float]


@dataclass(frozen=True, eq=False)
class SweepChart:
    """The objective against the input, in percent of the chart. `turns` are (from, to)."""

    x: Axis
    y: Axis
    best: Sequence[_Point]
    kept: Sequence[_Point]
    turns: Sequence[_Point]


class SweepSection(CaseSection):
    """A sweep, with its chart where at least two values have a plan."""

    @property
    def subject(self) -> Input:
        return _subject(self.analysis)

    @property
    def question(self) -> str:
        return _("What if the {input} were different?", input=self.subject.name)

    @property
    def chart(self) -> SweepChart | None:
        options = self.analysis.options
        # The plan of a search that was cut short may lie anywhere above the line of the best.
        steps = self.analysis.tables["steps"].query("status != 'feasible'")
        if steps["objective"].count() < 2:
            return None
        title, factor = upper_first(self.subject.title), self.subject.factor
        if options["scale"]:
            title, factor = _("Factor on the {input}", input=self.subject.name), 1
        x = round_axis("", title, steps["value"].tolist(), factor)
        amounts = pd.concat([steps["objective"], steps["kept_objective"]]).dropna().tolist()
        if name := wording.sole_measure(self.plan.weights):
            y = round_axis(name, wording.measure_label(name, self.report.study.settings), amounts)
        else:
            y = round_axis("", _("Weighted score"), amounts)

        def points(column: str) -> list[_Point]:
            rows = steps[["value", column]].dropna().itertuples(index=False)
            return [(x.place(value), y.place(amount)) for value, amount in rows]

        turns = self.analysis.tables["turns"].itertuples()
        bands = [(x.place(turn.below), x.place(turn.above)) for turn in turns]
        return SweepChart(x, y, points("objective"), points("kept_objective"), bands)

    @property
    def swept(self) -> str:
        """A sentence on what is varied."""
        options, subject = self.analysis.options, self.subject
        only = and_list(
            self.label(name) for cell in options["where"].values() for name in split_names(cell)
        )
        name = subject.name if options["scale"] else subject.title
        name = _("{input}, for {rows} only", input=name, rows=only) if only else name
        if options["scale"]:
            return _("Each factor multiplies the {input}.", input=name)
        return _("Each value is tried for the {input}.", input=name)

    @cached_property
    def turns(self) -> list[str]:
        return _turn_sentences(self.analysis, self.names)

    @property
    def answer(self) -> str:
        if not self.turns:
            return _no_turn_sentence(self.analysis)
        count = len(self.analysis.tables["turns"])
        changes = ngettext("The plan changes {n} time.", "The plan changes {n} times.", count)
        return " ".join(self.turns) if count <= 1 else changes

    @property
    def rail(self) -> str:
        return sentences(*_rail_sentences(self.analysis))

    def step(self, value: float) -> str:
        return _step(self.analysis, value)

    def with_rounded_figures(self, rounding: AnalysisRounding) -> Analysis:
        """If the input is a producer's amount, disguise its values and coarsen every change."""
        if not (swept_t := self._swept_t(rounding.factors.producers)):
            return rounding.rounded(self.analysis)
        analysis = replace(rounding, change_digits=COARSE).rounded(self.analysis)
        if analysis.options["scale"]:
            return analysis
        factor = rounding.factors.of_amount(swept_t)
        steps, turns = analysis.tables["steps"], analysis.tables["turns"]
        steps = steps.assign(value=significant(steps["value"] * factor, COARSE))
        # The two ends of a turn may be closer than rounding can show.
        below = significant(turns["below"] * factor * 0.95, COARSE)
        above = significant(turns["above"] * factor * 1.05, COARSE)
        tables = {"steps": steps, "turns": turns.assign(below=below, above=above)}
        values = significant(np.array(analysis.options["values"]) * factor, COARSE).tolist()
        options = {**analysis.options, "values": values}
        return replace(analysis, tables={**analysis.tables, **tables}, options=options)

    def without_producer_names(self, redactor: TableRedactor) -> Analysis:
        analysis = redactor.in_analysis(self.analysis)
        table = analysis.options["name"].partition(".")[0]

        def shown(key: str, cell: str) -> str:
            if key in redactor.renamings:
                return redactor.renamings[key](cell)
            is_private = f"{table}.{key}" in _PRODUCER_AMOUNTS or key in ("name", "lon", "lat")
            return _("withheld") if is_private else cell

        where = {key: shown(key, cell) for key, cell in analysis.options["where"].items()}
        return replace(analysis, options={**analysis.options, "where": where})

    def _swept_t(self, producers: ProducerSites) -> float:
        """Return the largest amount that is varied, if that may be a producer's own, or else 0."""
        options = self.analysis.options
        if options["name"] not in _PRODUCER_AMOUNTS:
            return 0
        table, column = options["name"].split(".")
        rows = self.report.study.table(table)
        for key, wanted in options["where"].items():
            if not pd.api.types.is_numeric_dtype(rows[key]):
                rows = rows[rows[key].isin([wanted, *split_names(wanted)])]
        sites = {site for cell in rows["site"] for site in producers.among(cell)}
        if not sites or (options["scale"] and len(sites) > 2):
            return 0
        return float(rows[column].replace(np.inf, 0).fillna(0).max()) or 1


SECTION = SweepSection


def terminal_text(project: Project, analysis: Analysis) -> str:
    """Return a table of the best plan at each value, and where that plan changes."""
    return case_wording.terminal_answer(project, analysis, _paragraphs)


def _paragraphs(analysis: Analysis, plan: Plan, names: Names) -> Iterator[str]:
    steps = analysis.tables["steps"].query("asked")
    steps = steps.assign(label=[_step(analysis, value) for value in steps["value"]])
    yield case_wording.regret_table(analysis, plan, names, steps, _swept(analysis))
    yield "\n".join(_turn_sentences(analysis, names)) or _no_turn_sentence(analysis)
    yield "\n".join(_rail_sentences(analysis))


def _rail_sentences(analysis: Analysis) -> Iterator[str]:
    """Say how much goes by rail over the values tried, and where that begins or ends."""
    steps = analysis.tables["steps"].dropna(subset="rail_share")
    if not steps["rail_share"].any():
        if analysis.options["name"].startswith("rail.") and len(steps):
            yield _("At no value tried does the best plan use rail.")
        return
    rows = [
        (_step(analysis, value), share) for value, share in rows_of(steps, "value", "rail_share")
    ]
    (low, first), (high, last) = rows[0], rows[-1]
    yield _(
        "Trains carry {first} of the {tonne_kms} at {low}, and {last} at {high}.",
        first=percent(first),
        low=low,
        last=percent(last),
        high=high,
    )
    for (below, before), (above, after) in pairwise(rows):
        if before and not after:
            yield _(
                "Between {below} and {above}, the best plan stops using rail.",
                below=below,
                above=above,
            )
        elif after and not before:
            yield _(
                "Between {below} and {above}, the best plan starts to use rail.",
                below=below,
                above=above,
            )


def _swept(analysis: Analysis) -> str:
    """Return what is varied, as in `supply.tonnes where material is solvents`."""
    options = analysis.options
    where = and_list(f"{key} is {cell}" for key, cell in options["where"].items())
    return str(options["name"]) + (f" where {where}" if where else "")


def _step(analysis: Analysis, value: float) -> str:
    """Return a value of the sweep as text, with a multiplication sign if it is a factor."""
    return TIMES + exact(value) if analysis.options["scale"] else _subject(analysis).text(value)


def _subject(analysis: Analysis) -> Input:
    holder, _dot, key = analysis.options["name"].rpartition(".")
    return input_of(holder, key)


def _turn_sentences(analysis: Analysis, names: Names) -> list[str]:
    """Return a sentence for each place where the best plan changes."""
    built = case_wording.case_designs(analysis)
    status = analysis.tables["steps"].set_index("case_id")["status"]
    sentences = []
    for turn in analysis.tables["turns"].itertuples():
        low, high = status[turn.case_below], status[turn.case_above]
        text, changes = N_("Between {below} and {above}, a best plan begins to exist{tie}."), ""
        if high == "no plan":
            text = N_("Between {below} and {above}, no plan exists any more{tie}.")
        elif high in WITHOUT_PLAN:
            text = N_("Between {below} and {above}, the study becomes unbounded{tie}.")
        elif low not in WITHOUT_PLAN:
            text = N_("Between {below} and {above}, the best plan {changes}{tie}.")
            changes = swaps(built[turn.case_below], built[turn.case_above], names)
        tie = " " + _("(within this step, the two tie)") if turn.tie else ""
        below, above = _step(analysis, turn.below), _step(analysis, turn.above)
        sentences.append(_(text, below=below, above=above, changes=changes, tie=tie))
    if sentences and (rough := int(status.isin(_CUT_SHORT).sum())):
        doubt = ngettext(
            "At {n} value the best plan is not settled, so there may be other changes.",
            "At {n} values the best plan is not settled, so there may be other changes.",
            rough,
        )
        sentences.append(doubt)
    return sentences


def _no_turn_sentence(analysis: Analysis) -> str:
    """Return what to say of a sweep that found no change."""
    steps = analysis.tables["steps"]
    if (steps["status"] == "no plan").all():
        return _("No plan exists at any value tried.")
    if steps["status"].isin(_CUT_SHORT).any():
        return _("Whether the plan changes is not settled, because searches were cut short.")
    if len(steps) > 1 and steps["objective"].notna().all():
        return _("What is built does not change over the values tried.")
    return _("Too few values have a plan to show a change.")
