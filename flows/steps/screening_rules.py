"""A study's screening rules, with the changes of a trial, and the sites that they apply to."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ValidationError

from geodata.errors import InputError, Problem, collecting
from geodata.inputs.download_cache import DownloadCache
from geodata.inputs.downloads import DownloadError
from geodata.inputs.sources import Source, local_source
from geodata.inputs.toml_sections import MapLayer
from geodata.inputs.urls import is_url
from geodata.messages import listing, suggest
from geodata.region.settings import Region
from geodata.screening.settings import BOUNDARY, Screening
from planner.study import expand
from planner.study.settings import FILE_NAME
from planner.study.study import Study

_FLAGS = {"technologies": "--technology", "setback_m": "--exclude, --homes-m or --setback"}


def trial_rules(
    study: Study,
    keys: Mapping[str, Any],
    *,
    exclude: Mapping[Any, float],
    setbacks: Mapping[str, float],
    homes: Mapping[str, float | None],
) -> Screening:
    """The study's rules with other `keys` and setbacks, further layers, and keys for `homes`."""
    rules = (study.settings.screening or Screening.model_validate({})).model_dump()
    rules |= {key: value for key, value in keys.items() if value is not None}
    if keys.get("boundary"):
        rules["boundary"] = _from_here(study, keys["boundary"])
    layers = list(rules["exclude"])
    layers += [{"file": _from_here(study, file), "setback_m": m} for file, m in exclude.items()]
    if given := {key: value for key, value in homes.items() if value is not None}:
        own = [layer for layer in layers if layer.get("population")]
        if not own and "setback_m" not in given:
            raise InputError([Problem("--min-people-per-km2", "It needs --homes-m.", "Add that.")])
        layers += [] if own else [{"population": True, **given}]
        for layer in own:
            layer.update(given)
    titles = [rule.title for rule in _valid(rules | {"exclude": layers}).exclude]
    for name, metres in setbacks.items():
        if not (named := [at for at, t in enumerate(titles) if t.casefold() == name.casefold()]):
            fix = suggest(name, titles) or "Add one with --exclude."
            raise InputError([Problem("--setback", f"There is no exclusion '{name}'.", fix)])
        layers[named[0]]["setback_m"] = metres
    return _valid(rules | {"exclude": layers})


def is_trial(study: Study, rules: Screening) -> bool:
    """Whether any rule that a site must meet differs from the study's own."""
    own = study.settings.screening or Screening.model_validate({})
    choices = {"technologies", "proposals", "spacing_m"}
    return rules.model_dump(exclude=choices) != own.model_dump(exclude=choices)


def rule_problems(study: Study, rules: Screening) -> Iterator[Problem]:
    """Rules that the rest of the study cannot serve."""
    own = study.settings.screening
    known = study.technologies["technology"].tolist()
    for name in (name for name in rules.technologies if name not in known):
        message, fix = f"There is no technology '{name}'.", suggest(name, known)
        if own and name in own.technologies:
            yield Problem(FILE_NAME, message, fix, column="screening.technologies")
        else:
            fix = "Repeat the flag for each." if "," in name else fix
            yield Problem("--technology", message, fix)
    if study.settings.region is None:
        for key, is_used, what in (
            ("max_road_m", rules.max_road_m, "roads"),
            ("exclude.population", any(rule.population for rule in rules.exclude), "population"),
        ):
            if is_used:
                message = f"The study has no [region], so it has no {what}."
                yield Problem(FILE_NAME, message, "Add one.", column=f"screening.{key}")


def technologies_of(study: Study, rules: Screening) -> tuple[str, ...]:
    """Those named, or else those that have a candidate, or else all."""
    wanted = study.facilities["technology"][study.facilities["status"] == "candidate"]
    names = rules.technologies or wanted.tolist() or study.technologies["technology"].tolist()
    return tuple(dict.fromkeys(names))


def sites_with(study: Study, technologies: tuple[str, ...], status: str) -> pd.DataFrame:
    """The rows of `sites` that have facilities of a status, with those `technologies`."""
    rows = study.facilities
    rows = rows[rows["technology"].isin(technologies) & (rows["status"] == status)]
    sites = study.sites[study.sites["site"].isin(rows["site"])]
    held = [frozenset(rows["technology"][rows["site"] == site]) for site in sites["site"]]
    return sites[["site", "name", "lon", "lat"]].assign(technologies=held)


def candidates_of(study: Study, rules: Screening) -> pd.DataFrame:
    """The sites to test. One whose every lane is listed needs no road, unless a rule says so."""
    sites = sites_with(study, technologies_of(study, rules), "candidate")
    fix = "Give its lon and lat in WGS84 degrees."
    if problems := [
        study.names.problem(
            "sites", row, None, f"Candidate '{site}' cannot be screened without a position.", fix
        )
        for row, site in sites["site"][sites["lon"].isna()].items()
    ]:
        raise InputError(problems)
    listed = set(study.lanes[["from", "to"]].to_numpy().ravel())
    hauls = expand.unlisted_hauls(study)
    listed -= {*hauls["from"], *hauls["to"]}
    return sites.assign(by_road=~sites["site"].isin(listed) | (rules.max_road_m is not None))


def cautions(study: Study, rules: Screening, tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    """What the user must know of the rules, and before using the proposed sites."""
    region, technologies = study.settings.region, technologies_of(study, rules)
    if not rules.exclude:
        yield f"There is no exclusion layer. Add [[screening.exclude]] to {FILE_NAME}."
    elif all(rule.population or rule.title.casefold() == "homes" for rule in rules.exclude):
        yield (
            "Homes are the only exclusion, so a site may lie on an airport, in a lake or in a "
            f"park. Add a [[screening.exclude]] to {FILE_NAME} for each."
        )
    usual_m = Region.model_fields["max_snap_m"].default
    if region and rules.max_road_m is None and region.max_snap_m > usual_m:
        yield (
            f"A site may be {region.max_snap_m:,.10g} m from a road, only because max_snap_m was "
            "raised to that. Set max_road_m in [screening] to the farthest that you would accept."
        )
    if region and (rules.max_road_m or 0) > region.max_snap_m:
        yield (
            f"No route is found to a site over max_snap_m from a road, so that limit "
            f"({region.max_snap_m:,.10g} m) is applied in place of max_road_m. Raise it in "
            "[region] to look farther."
        )
    tested = tables["candidates"]
    if region and len(lost := tested["site"][tested["road_m"] > region.max_snap_m]):
        yield (
            f"No route can be found to {listing(lost, most=10)}, even if closed: over max_snap_m "
            "from a usable road. Remove such a site from sites and facilities before solving."
        )
    if tables["proposals"].empty:
        return
    if region is None:
        yield "The study has no [region], so the proposed sites need their own lanes and people."
    rows = study.facilities.query("status == 'candidate'")
    rows = rows[rows["technology"].isin(technologies)]
    values = rows.drop(columns=["site", "technology", "status", "modules_today"])
    values = values.assign(first_period=values["first_period"].mask(values["first_period"] == 1))
    own = [name for name in values if (values[name].notna() & values[name].ne("")).any()]
    if study.sites["fixed_cost"][study.sites["site"].isin(rows["site"])].any():
        own.append("fixed_cost in sites")
    if own:
        yield (
            f"Other candidates have their own {', '.join(own)}, but the proposed sites have only "
            "their technology's values. Fill theirs in for a fair comparison."
        )


def _from_here(study: Study, file: str | Path) -> str:
    """A path on the command line starts from the working folder, if there is such a file."""
    if is_url(str(file)) or not Path(file).exists():
        return str(file)
    path, folder = Path(file).resolve(), study.folder.resolve()
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()


def _valid(rules: Mapping[str, Any]) -> Screening:
    try:
        return Screening.model_validate(rules)
    except ValidationError as error:
        problems = []
        for detail in error.errors():
            key = next(part for part in reversed(detail["loc"]) if isinstance(part, str))
            flag = _FLAGS.get(key, "--" + key.replace("_", "-"))
            if detail["type"] == "value_error":
                problems.append(Problem(flag, str(detail["ctx"]["error"])))
            else:
                fix = detail["msg"].replace("Input should", "It should")
                problems.append(Problem(flag, f"{detail['input']!r} will not do.", f"{fix}."))
        raise InputError(problems) from None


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
