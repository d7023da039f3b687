"""Shortens the inputs' paths and URLs to file names, since a folder can name a user or a client."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

import pandas as pd
from pydantic import BaseModel

from geodata.inputs.url_redaction import WEB_ADDRESS, publishable_name, redact_settings
from planner.report.report_data import ReportData
from planner.results import Analysis

# The keys of settings and options, and the columns of stored tables, that hold a path or a URL.
_LOCATIONS = {
    *("file", "source", "roads", "extra_roads", "closures"),
    *("population", "population_table", "locality"),
}
_PROSE = {"text", "reason", "reasons"}
_NO_FILE = "OpenStreetMap roads of "
_ONE_OF_A_LIST = re.compile(r"(?:^|, )(.+?\.\w+(?=, |$)|.+)")
# A stored note can be older than the settings, and then names a file where it used to be.
_NAME = r"[^\s\\/:]+\.[A-Za-z]\w{1,7}\b"
_ROOTED_FOLDERS = re.compile(
    rf"(?<![^\s'\"(])(?:[A-Za-z]:|~|\.\.?)?[\\/](?=\S)[^:\n]*?(?<=[\\/])(?={_NAME})"
)
# Only where it opens a message can a relative path be known to hold the spaces before its name.
_OTHER_FOLDERS = re.compile(rf"^[^:\n]*?[\\/](?={_NAME}[:,])|[^\s'\"(]*[\\/](?={_NAME})")


def with_file_names(report: ReportData) -> ReportData:
    """Return the report data with no folder, host or secret in settings, sources or messages."""
    names: dict[str, str] = {}

    def name_of(location: str) -> str:
        # A release called a layer after the end of its URL, even where that is a key.
        last = PurePosixPath(location).name.partition(".")[0]
        is_long = "://" in location and len(last) > 8
        if is_long and publishable_name(location).startswith("download"):
            names.setdefault(last, "download")
        is_file = not location.startswith(_NO_FILE)
        return names.setdefault(location, publishable_name(location) if is_file else location)

    def in_prose(text: str) -> str:
        for location in sorted(names, key=len, reverse=True):
            text = text.replace(location, names[location])
        text = WEB_ADDRESS.sub(lambda url: publishable_name(url[0]), text)
        return _OTHER_FOLDERS.sub("", _ROOTED_FOLDERS.sub("", text))

    # The first pass meets every location, so that the second knows them wherever they are quoted.
    return _rewritten(_rewritten(report, name_of, str), name_of, in_prose)


def _rewritten(
    report: ReportData, name_of: Callable[[str], str], in_prose: Callable[[str], str]
) -> ReportData:
    def rewrite(value: Any, key: str = "") -> Any:
        if isinstance(value, BaseModel):
            return value.model_copy(update=rewrite(dict(value)))
        if isinstance(value, pd.DataFrame):
            columns = (c for c in value if c in _LOCATIONS | _PROSE | {"credit", "basis", "rule"})
            return value.assign(**{c: value[c].map(lambda v, c=c: rewrite(v, c)) for c in columns})
        if isinstance(value, Mapping):
            return {name: rewrite(item, name) for name, item in value.items()}
        if isinstance(value, list | tuple):
            return type(value)(rewrite(item, key) for item in value)
        if not isinstance(value, str):
            return value
        if key in _LOCATIONS:
            return name_of(value)
        if key == "rule":
            return "download" if in_prose(value) == "download" else value
        return in_prose(value) if key in _PROSE else redact_settings(value, key)

    def analysis(stored: Analysis) -> Analysis:
        tables = rewrite(stored.tables)
        tables = {name: _with_setting_values(rows, rewrite) for name, rows in tables.items()}
        warnings = rewrite(stored.warnings, "text")
        return replace(stored, options=rewrite(stored.options), tables=tables, warnings=warnings)

    run, study, layers = report.run, report.study, report.geography
    run = replace(run, warnings=rewrite(run.warnings, "text"))
    ruled_out = {key: in_prose(reasons) for key, reasons in study.ruled_out.items()}
    study = replace(study, settings=rewrite(study.settings), ruled_out=ruled_out)
    if layers:
        layers = replace(layers, sources=rewrite(layers.sources), notes=rewrite(layers.notes))
    analyses = tuple(map(analysis, report.analyses))
    return replace(report, run=run, study=study, geography=layers, analyses=analyses)


def _with_setting_values(rows: pd.DataFrame, rewrite: Callable[[Any, str], Any]) -> pd.DataFrame:
    """Rewrite `a` and `b` in a table whose rows have two values of the setting in `field`."""

    def rewritten(field: str, value: str) -> str:
        key = field.rpartition(".")[2]
        parts = _ONE_OF_A_LIST.findall(value) if key in _LOCATIONS else [value]
        return ", ".join(rewrite(parts, key))

    if not {"field", "a", "b"} <= set(rows):
        return rows
    return rows.assign(**{side: list(map(rewritten, rows["field"], rows[side])) for side in "ab"})
