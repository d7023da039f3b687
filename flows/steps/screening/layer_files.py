"""The files that a screening's rules name. This module loads no GIS library."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from flows.steps.screening.rules import rule_problems
from geodata.errors import InputError, Problem, collecting
from geodata.inputs.download_cache import DownloadCache
from geodata.inputs.downloads import DownloadError
from geodata.inputs.sources import Source, local_source
from geodata.inputs.toml_sections import MapLayer
from geodata.inputs.urls import is_url
from geodata.screening.settings import BOUNDARY, Screening
from planner.study.study import Study


def layer_files(rules: Screening) -> list[tuple[str, str, MapLayer]]:
    """The kind, title and keys of each rule that has a file of its own."""
    boundary = [("boundary", BOUNDARY, rules.boundary)] if rules.boundary else []
    return [*boundary, *(("setback", rule.title, rule) for rule in rules.exclude if rule.file)]


def layer_source(
    study: Study, kind: str, keys: MapLayer, results: Path, *, ask_again: bool
) -> Source:
    """A rule's file. One at a URL is downloaded if there is no copy, or with `ask_again`."""
    assert keys.file is not None
    if not is_url(keys.file):
        return _local(study, kind, keys.file)
    cache = DownloadCache(results / "downloads", ask_again=ask_again)
    source = cache.url(keys.file)
    cache.commit()
    return source


def layer_checksums(study: Study, results: Path, *, ask_again: bool) -> list[str]:
    """Those of the files of the study's own rules, or at once every problem in finding them."""
    checksums: list[str] = []
    problems: list[Problem] = []
    for kind, title, keys in _own_files(study):
        with collecting(problems), about_rule(title):
            checksums.append(layer_source(study, kind, keys, results, ask_again=ask_again).sha256)
    if problems:
        raise InputError(problems)
    return checksums


def screening_problems(study: Study) -> list[Problem]:
    """What `check` can tell of `[screening]` without reading a layer."""
    if (rules := study.settings.screening) is None:
        return []
    problems = list(rule_problems(study, rules))
    for kind, title, keys in layer_files(rules):
        if keys.file and not is_url(keys.file):
            with collecting(problems), about_rule(title):
                _local(study, kind, keys.file)
    return problems


def naming_rule(title: str, text: str) -> str:
    """A message with the name of the rule that it is about."""
    return f"{text} (Rule '{title}'.)".lstrip()


@contextmanager
def about_rule(title: str) -> Iterator[None]:
    """Name the rule in an error, since several rules may read one file."""
    try:
        yield
    except InputError as error:
        named = (replace(p, fix=naming_rule(title, p.fix)) for p in error.problems)
        raise InputError(named) from None
    except DownloadError as error:
        error.args = (naming_rule(title, str(error)),)
        raise


def _own_files(study: Study) -> list[tuple[str, str, MapLayer]]:
    return layer_files(study.settings.screening) if study.settings.screening else []


def _local(study: Study, kind: str, file: str) -> Source:
    key = "boundary" if kind == "boundary" else "exclude"
    is_own = any(keys.file == file for _, _, keys in _own_files(study))
    return local_source(study.folder, file, f"screening.{key}" if is_own else f"--{key}")
