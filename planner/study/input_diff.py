"""Comparing two versions of a study for the changes that could affect plans or reports."""

from dataclasses import replace

from geodata.inputs.sources import STUDY_FILE
from geodata.inputs.url_redaction import redact_settings
from planner.study.columns import TABLES
from planner.study.frame import rows_of
from planner.study.study import Study

WORDING_KEYS = ("name", "currency", "period_name", "period_labels")
# These name what cannot affect plans, so that a new key or column counts until it is listed.
_IGNORED_KEYS = {
    *WORDING_KEYS,
    "screening",  # What it gives is in the verdicts.
    *("encoding", "decimal_mark", "crs", "registers"),  # What they give is in the tables.
    "region",  # What it gives is in the snapshot.
    "districts",  # Only a cap counts.
}
_IGNORED_TABLES = ("vehicles", "shipments")
_IGNORED_COLUMNS = {
    "sites": ["name"],
    "materials": ["release_rate"],
    "supply": ["pickups"],
    "facilities": ["received"],
    "rules": ["rule"],
}


def changed_model_inputs(study: Study, other: Study) -> list[str]:
    """List the files whose differences could give other plans, on the same roads and people."""
    compared = (name for name in TABLES if name not in _IGNORED_TABLES)
    tables = (name for name in compared if _rows(study, name) != _rows(other, name))
    keys = [] if _has_same_keys(study, other) else [STUDY_FILE]
    return [*keys, *map(other.names.label, tables)]


def changed_report_inputs(then: Study, now: Study) -> list[str]:
    """List the files whose differences could make `now` misdescribe results from `then`.

    That is every input but the contents of map files. A default that has changed under a study that
    nobody edited is no difference.
    """
    if "empty_return" not in now.settings.model_fields_set:
        same = {"empty_return": now.settings.empty_return}
        then = replace(then, settings=then.settings.model_copy(update=same))
    region = now.settings.region
    unset = {"routing"} - (region.model_fields_set if region else set())
    old, new = (
        _without_words(study.settings.model_dump(include={"region", "screening"}), unset)
        for study in (then, now)
    )
    parts = [STUDY_FILE] if redact_settings(old) != redact_settings(new) else []
    tables = (name for name in _IGNORED_TABLES if _rows(then, name) not in ([], _rows(now, name)))
    parts += map(now.names.label, tables)
    return list(dict.fromkeys([*parts, *changed_model_inputs(then, now)]))


def _without_words(value: object, also: set[str]) -> object:
    """Return settings without their credits, and without the keys `also`."""
    if isinstance(value, list | tuple):
        return [_without_words(item, also) for item in value]
    if not isinstance(value, dict):
        return value
    kept = (key for key in value if key not in also and not key.endswith(("credit", "basis")))
    return {key: _without_words(value[key], also) for key in kept}


def _has_same_keys(study: Study, other: Study) -> bool:
    """Return whether the settings that can change plans agree. Districts count only under a cap."""
    old, new = study.settings, other.settings
    if old.caps != new.caps:
        return False
    capped = old.districts if old.caps else None
    if capped and new.districts and not capped.has_same_borders(new.districts):
        return False
    return old.model_dump(exclude=_IGNORED_KEYS) == new.model_dump(exclude=_IGNORED_KEYS)


def _rows(study: Study, name: str) -> list[str]:
    rows = study.written[name].drop("row", *_IGNORED_COLUMNS.get(name, []))
    if name == "sites" and not study.settings.region:
        rows = rows.drop("lon", "lat")
    return sorted(map(repr, rows_of(rows, *sorted(rows))))
