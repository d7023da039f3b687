"""A study's screening rules: the files that they name, and the sites that they apply to.

This module loads no GIS library, as every solve of a screened study needs it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import pandas as pd

from flows.project import Project
from geodata.errors import DownloadError, InputError, Problem, collecting
from geodata.inputs.sources import STUDY_FILE, Source, local_source
from geodata.inputs.toml_sections import MapLayer
from geodata.inputs.url_redaction import is_url
from geodata.messages import suggest
from geodata.screening.settings import BOUNDARY, Screening
from planner.study import expand
from planner.study.study import Study


def rule_problems(study: Study, rules: Screening) -> Iterator[Problem]:
    """Yield the problems of rules that name a technology or need a region that the study lacks."""
    written = study.settings.screening
    known = study.technologies["technology"].tolist()
    for name in (name for name in rules.technologies if name not in known):
        message, fix = f"There is no technology '{name}'.", suggest(name, known)
        if written and name in written.technologies:
            yield Problem(STUDY_FILE, message, fix, column="screening.technologies")
        else:
            fix = "Repeat the flag for each." if "," in name else fix
            yield Problem("`technologies=`", message, fix)
    if study.settings.region is None:
        for key, is_used, what in (
            ("max_road_m", rules.max_road_m, "roads"),
            ("exclude.population", any(rule.population for rule in rules.exclude), "population"),
        ):
            if is_used:
                message = f"The study has no [region], so it has no {what}."
                yield Problem(STUDY_FILE, message, "Add one.", column=f"screening.{key}")


def screening_problems(study: Study) -> list[Problem]:
    """Return the problems of `[screening]` that show without reading a layer."""
    if (rules := study.settings.screening) is None:
        return []
    problems = list(rule_problems(study, rules))
    for kind, title, keys in layer_files(rules):
        if keys.file and not is_url(keys.file):
            with collecting(problems), about_rule(title):
                _local_layer(study, kind, keys.file)
    return problems


def technologies_of(study: Study, rules: Screening) -> tuple[str, ...]:
    """Return the technologies that the rules name, or else those with a candidate, or else all."""
    wanted = study.facilities["technology"][study.facilities["status"] == "candidate"]
    names = rules.technologies or wanted.tolist() or study.technologies["technology"].tolist()
    return tuple(dict.fromkeys(names))


def sites_with(study: Study, technologies: tuple[str, ...], status: str) -> pd.DataFrame:
    """Return the sites that have facilities of these `technologies` with the given `status`."""
    rows = study.facilities
    rows = rows[rows["technology"].isin(technologies) & (rows["status"] == status)]
    sites = study.sites[study.sites["site"].isin(rows["site"])]
    held = [frozenset(rows["technology"][rows["site"] == site]) for site in sites["site"]]
    return sites[["site", "name", "lon", "lat"]].assign(technologies=held)


def candidates_of(study: Study, rules: Screening) -> pd.DataFrame:
    """Return the sites to test. One whose lanes are all listed needs a road only if a rule says."""
    sites = sites_with(study, technologies_of(study, rules), "candidate")
    fix = "Give its lon and lat in WGS84 degrees."
    problems = []
    for row, site in sites["site"][sites["lon"].isna()].items():
        message = f"Candidate '{site}' cannot be screened without a position."
        problems.append(study.names.problem("sites", row, None, message, fix))
    if problems:
        raise InputError(problems)
    listed = set(study.lanes[["from", "to"]].to_numpy().ravel())
    hauls = expand.unlisted_hauls(study)
    listed -= {*hauls["from"], *hauls["to"]}
    return sites.assign(by_road=~sites["site"].isin(listed) | (rules.max_road_m is not None))


def layer_files(rules: Screening) -> list[tuple[str, str, MapLayer]]:
    """Return the kind, title and keys of each rule that has a file of its own."""
    boundary = [("boundary", BOUNDARY, rules.boundary)] if rules.boundary else []
    return [*boundary, *(("setback", rule.title, rule) for rule in rules.exclude if rule.file)]


def layer_source(project: Project, kind: str, keys: MapLayer, *, ask_again: bool) -> Source:
    """Return a rule's file. One at a URL is downloaded if there is no copy, or with `ask_again`."""
    assert keys.file is not None
    if not is_url(keys.file):
        return _local_layer(project.study, kind, keys.file)
    cache = project.downloads(ask_again=ask_again)
    source = cache.url(keys.file)
    cache.commit()
    return source


def layer_checksums(project: Project, *, ask_again: bool) -> list[str]:
    """Return the checksums of the files of the study's rules, or raise every problem at once."""
    checksums: list[str] = []
    problems: list[Problem] = []
    for kind, title, keys in _study_layers(project.study):
        with collecting(problems), about_rule(title):
            checksums.append(layer_source(project, kind, keys, ask_again=ask_again).sha256)
    if problems:
        raise InputError(problems)
    return checksums


def naming_rule(title: str, text: str) -> str:
    """Return a message with the name of the rule that it is about."""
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


def _study_layers(study: Study) -> list[tuple[str, str, MapLayer]]:
    return layer_files(study.settings.screening) if study.settings.screening else []


def _local_layer(study: Study, kind: str, file: str) -> Source:
    key = "boundary" if kind == "boundary" else "exclude"
    is_in_study = any(keys.file == file for _, _, keys in _study_layers(study))
    return local_source(study.folder, file, f"screening.{key}" if is_in_study else f"`{key}=`")
