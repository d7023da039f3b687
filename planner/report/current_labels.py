"""Gives a stored run the title, currency, labels, names and credits that its study has now."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import PurePath

import pandas as pd

from geodata.districts.settings import Districts
from geodata.errors import InputError
from geodata.inputs.sources import local_source
from geodata.inputs.url_redaction import is_url, public_url
from geodata.region.sources import OSM_CREDIT
from planner.report.report_data import AnalysisSection, ReportData
from planner.results import Analysis
from planner.study import sample_figures
from planner.study.input_diff import WORDING_KEYS
from planner.study.settings import Settings
from planner.study.study import Study


def with_current_labels(report: ReportData, now: Study) -> ReportData:
    """Return the report data with the labels of `now`, whose figures must be those of the run."""
    study, run, layers = report.study, report.run, report.geography
    as_solved, new_credits = study.settings, dict(_changed_credits(study.settings, now))
    keys = {key: getattr(now.settings, key) for key in (*WORDING_KEYS, "registers")}
    old, new = as_solved.districts or Districts(), now.settings.districts or Districts()
    # These are of one layer, so they follow only while it is that layer.
    words = {key: getattr(new, key) for key in ("credit", "labels") if old.checksum == new.checksum}
    keys["districts"] = as_solved.districts and as_solved.districts.model_copy(update=words)
    names = now.sites.set_index("site")["name"]

    def in_currency(texts: tuple[str, ...]) -> tuple[str, ...]:
        if not as_solved.currency:
            return texts
        money = re.compile(rf"(?<=\d) {re.escape(as_solved.currency)}(?!\w)")
        return tuple(money.sub(lambda _: f" {keys['currency']}".rstrip(), text) for text in texts)

    def table(rows: pd.DataFrame) -> pd.DataFrame:
        if {"source", "sha256", "credit"} <= set(rows):
            edited = rows["sha256"].map(new_credits).combine_first(rows["source"].map(new_credits))
            return rows.assign(credit=edited.combine_first(rows["credit"]))
        if {"site", "name", "lon"} <= set(rows):  # A screened site's id may have gone to another.
            places = ["site", "lon"]
            found_in = rows[places].merge(study.sites[places], "left", indicator=True)["_merge"]
            is_same = (found_in == "both").to_numpy()
            return rows.assign(name=rows["name"].mask(is_same, rows["site"].map(names)))
        return rows

    def analysis(section: AnalysisSection) -> Analysis:
        stored = section.relabelled(study.settings, now.settings)
        tables = {name: table(rows) for name, rows in stored.tables.items()}
        return replace(stored, tables=tables, warnings=in_currency(stored.warnings))

    others = tuple(text for text in run.warnings if not text.startswith(sample_figures.WARNING))
    sites = study.sites.assign(name=study.sites["site"].map(names).fillna(study.sites["name"]))
    return replace(
        report,
        run=replace(run, warnings=(*sample_figures.sample_warnings(now), *in_currency(others))),
        study=replace(study, settings=as_solved.model_copy(update=keys), sites=sites),
        geography=layers and replace(layers, sources=table(layers.sources)),
        analyses=tuple(map(analysis, report.sections)),
    )


def _changed_credits(as_solved: Settings, now: Study) -> Iterator[tuple[str, str]]:
    """Yield each edited credit after its file's checksum or URL, so it goes to no other data."""
    for location, credit in set(_credits(now.settings)) - set(_credits(as_solved)):
        is_osm = {".osm", ".pbf", ".graphml"}.intersection(PurePath(location.lower()).suffixes)
        with suppress(InputError):
            key = location if is_url(location) else local_source(now.folder, location, "").sha256
            yield key, credit or (OSM_CREDIT if is_osm else "")


def _credits(settings: Settings) -> Iterator[tuple[str, str | None]]:
    """Return each layer's file or URL, as it is stored, with the credit that the study gives it."""
    region, rules = settings.region, settings.screening
    layers = [*([region.land, *region.places] if region else [])]
    layers += [rules.boundary, *rules.exclude] if rules else []
    pairs = [(layer.file, layer.credit) for layer in layers if layer]
    if region:
        pairs.append((region.roads, region.roads_credit))
        pairs.append((region.population, region.population_credit))
    return ((public_url(file) if is_url(file) else file, credit) for file, credit in pairs if file)
