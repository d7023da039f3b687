"""Makes the data of a public report, which holds no name, id or exact amount of a producer.

A section can only show what the report data holds, so none needs to know of this.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from geodata.errors import Problem, raise_if_any
from geodata.inputs.sources import STUDY_FILE
from geodata.messages import listing
from geodata.roads.osm_tags import RAIL, SETTLEMENTS
from planner.language import _
from planner.modes import TERMINALS
from planner.report.disclosure import perturbation
from planner.report.disclosure.analysis_figures import AnalysisRounding
from planner.report.disclosure.perturbation import COARSE, EXACT, NoiseFactors, significant
from planner.report.disclosure.producer_names import ProducerSites, TextRedactor
from planner.report.report_data import AnalysisSection, Geography, ReportData, Withheld
from planner.results import Analysis, Plan
from planner.study.frame import rows_of
from planner.study.study import Study

_Holder = TypeVar("_Holder", Study, Plan)
_NO_REASON = "The details are withheld, as they give producers' names and tonnes."


def anonymised(report: ReportData) -> ReportData:
    """Return the report data with aliases for its producers, and noise on their amounts."""
    producers = ProducerSites(report)
    if not producers.ids and not producers.aliases:
        return report
    factors, names, plans = NoiseFactors(producers), TableRedactor(producers), report.run.plans
    raise_if_any(list(_producers_in_own_words(report, names.text)))
    study = _perturbed_study(report.study, factors)
    hosts = producers.ids & producers.named
    if not plans:
        analyses = tuple(section.without_producer_names(names) for section in report.sections)
        withheld = Withheld(hosts, rounded=())
        return replace(report, study=names.in_study(study), analyses=analyses, withheld=withheld)
    tracings = [perturbation.OriginTracing(factors, plan) for plan in plans]
    totals = perturbation.TotalsRounding(producers, tracings)
    run = totals.rounded_run([tracing.perturbed_plan() for tracing in tracings])
    bounds = study.rules.drop_duplicates("rule").set_index("rule")

    def shown_plan(plan: Plan) -> Plan:
        rules = plan.binding_rules
        moved = [bounds.at[rule, side] for rule, side in rows_of(rules, "rule", "side")]
        return names.in_tables(replace(plan, binding_rules=rules.assign(bound=moved)))

    def shown_analysis(section: AnalysisSection) -> Analysis:
        if number := section.analysis.plan:
            rounding = AnalysisRounding(plans[number - 1], run.plans[number - 1], factors, totals)
            section = replace(section, analysis=section.with_rounded_figures(rounding))
        return section.without_producer_names(names)

    pairs, shown = list(zip(plans, run.plans, strict=True)), tuple(map(shown_plan, run.plans))
    rounded = tuple(
        name
        for name in report.measures
        if totals.digits[name] < EXACT or any(a.totals[name] != b.totals[name] for a, b in pairs)
    )
    return replace(
        report,
        run=replace(run, plans=shown, warnings=names.messages(run.warnings)),
        study=names.in_study(study),
        geography=report.geography and names.in_geography(report.geography),
        analyses=tuple(map(shown_analysis, report.sections)),
        withheld=Withheld(hosts, rounded),
    )


class TableRedactor:
    """Replaces the producers' names and ids in tables and options by their aliases."""

    def __init__(self, producers: ProducerSites) -> None:
        self.producers, self.text = producers, TextRedactor(producers)
        self._study = producers.report.study

    def messages(self, texts: Iterable[str]) -> tuple[str, ...]:
        return tuple(map(self.text.message, texts))

    def in_table(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Redact the columns whose headings mark them as names. A hidden site loses its `name`."""
        if "site" in rows and "name" in rows:
            is_hidden = rows["site"].isin(self.producers.aliases)
            rows = rows.assign(name=rows["name"].mask(is_hidden, ""))
        for column, rename in self.renamings.items():
            if column in rows and len(rows):
                public = {cell: rename(cell) for cell in rows[column].dropna().unique()}
                rows = rows.assign(**{column: rows[column].map(public)})
        return rows

    def in_tables(self, holder: _Holder) -> _Holder:
        tables = {
            field.name: self._sorted_by_alias(field.name, self.in_table(rows))
            for field in fields(holder)
            if isinstance(rows := getattr(holder, field.name), pd.DataFrame)
        }
        return replace(holder, **tables)

    def in_study(self, study: Study) -> Study:
        private: dict[str, object] = {"where": None, "ids": {}}
        registers = tuple(keys.model_copy(update=private) for keys in study.settings.registers)
        alias = self.producers.alias
        gateways = {alias(site): alias(gateway) for site, gateway in study.served_through.items()}
        study = replace(study, served_through=gateways)
        ruled_out = {
            (self.producers.alias(site), self.text.term(technology)): reason
            for (site, technology), reason in study.ruled_out.items()
        }
        settings = study.settings.model_copy(update={"registers": registers})
        return replace(self.in_tables(study), settings=settings, ruled_out=ruled_out)

    def in_geography(self, layers: Geography) -> Geography:
        # A hospital can be both a place that trucks pass and a producer.
        sites = self._study.sites
        hidden = sites[sites["site"].isin(self.producers.aliases)]
        known = {text.casefold() for text in (*hidden["site"], *hidden["name"])}

        def unnamed(places: pd.DataFrame) -> pd.DataFrame:
            is_producer = places["name"].map(lambda name: str(name).casefold() in known)
            is_producer = is_producer.astype(bool) & ~places["kind"].isin(SETTLEMENTS)
            return places.assign(name=places["name"].mask(is_producer, ""))

        # A spur is called after the firm that it serves, often by a short name that no study has.
        ways = layers.route_roads
        return replace(
            layers,
            route_roads=ways.assign(name=ways["name"].mask(ways["highway"] == RAIL, "")),
            tracks=layers.tracks.assign(name=""),
            routes=self.in_table(layers.routes),
            legs=self.in_table(layers.legs),
            notes=layers.notes.assign(text=list(self.messages(layers.notes["text"]))),
            landmarks=unnamed(layers.landmarks),
            places=unnamed(layers.places),
            uncovered_sites=frozenset(map(self.producers.alias, layers.uncovered_sites)),
        )

    def in_analysis(self, analysis: Analysis) -> Analysis:
        """Redact an analysis's tables and warnings. Its section knows of names anywhere else."""
        tables = {name: self.in_table(rows) for name, rows in analysis.tables.items()}
        return replace(analysis, tables=tables, warnings=self.messages(analysis.warnings))

    @cached_property
    def renamings(self) -> dict[str, Callable[[str], str]]:
        """Return for each column of names the function that gives a cell's public form."""
        label, term = self.text.label, self.text.term
        return {
            **dict.fromkeys(("site", "from", "to", *TERMINALS), self.producers.alias),
            **dict.fromkeys(("scenario", "route", "vehicle"), label),
            **dict.fromkeys(("material", "input", "output", "rest", "share_of"), term),
            **dict.fromkeys(("technology", "needs", "mode"), term),
            "rule": lambda name: self.private_rules.get(name) or label(name),
            "reason": lambda text: text and _NO_REASON,
        }

    @cached_property
    def private_rules(self) -> dict[str, str]:
        """Return aliases for the rules about producers, whose names may abbreviate a producer's."""
        rules, producers = self._study.rules, self.producers
        is_private = rules["site"].map(producers.among).astype(bool) & (rules["what"] != "built")
        is_private |= rules["site"].map(producers.alias) != rules["site"]
        is_producers_amount = rules[["min", "max"]].isin(producers.amounts_t.tolist()).any(axis=1)
        is_private |= is_producers_amount & (rules["what"] != "built") & (rules["share_of"] == "")
        names = rules["rule"][is_private]
        return {
            name: _("Rule {number} on producers' waste", number=number)
            for number, name in enumerate(names, start=1)
        }

    def _sorted_by_alias(self, table: str, rows: pd.DataFrame) -> pd.DataFrame:
        """Sort the producers' rows by their aliases, since a register is often sorted by name."""
        if (column := {"sites": "site", "shipments": "from"}.get(table)) is None:
            return rows
        aliases = rows[column].where(rows[column].isin(self.producers.aliases.values()), "")
        return rows.iloc[np.argsort(aliases.to_numpy(str), kind="stable")]


def _producers_in_own_words(report: ReportData, redactor: TextRedactor) -> Iterator[Problem]:
    """Yield a problem for each of the analyst's texts that names a producer, as none is altered."""
    places = report.geography.features if report.geography else None
    towns = [] if places is None else places["name"][places["kind"].isin(SETTLEMENTS)]
    for key, text in report.own_words.texts.items():
        if text and (names := redactor.names_in(text, [report.study.name, *towns])):
            message = f"It names {listing(names)}, which the report withholds."
            fix = "Reword it, or write disclose_producers = true if you may publish producers."
            yield Problem(STUDY_FILE, message, fix, column=f"report.{key}")


def _perturbed_study(study: Study, factors: NoiseFactors) -> Study:
    rules, producers = study.rules, factors.producers
    is_in_tonnes = (rules["what"] != "built") & (rules["share_of"] == "")
    is_on_producer = rules["site"].map(producers.among).astype(bool)

    def bound(side: str) -> pd.Series:
        is_private = is_in_tonnes & (is_on_producer | rules[side].isin(producers.amounts_t))
        moved = significant(rules[side] * rules[side].map(factors.of_amount), COARSE)
        return rules[side].mask(is_private, moved)

    return replace(
        study,
        supply=factors.perturbed(study.supply, "tonnes"),
        storage=factors.perturbed(study.storage, "initial", "capacity", "final_max"),
        markets=factors.perturbed(study.markets, "min", "max"),
        rules=rules.assign(min=bound("min"), max=bound("max")),
    )
