"""Test a study's candidates against its screening rules or a trial's, and propose new sites."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ValidationError

from flows.analyses.screen.screen_output_files import ScreeningOutputs
from flows.analyses.screen.screen_tables import KIND
from flows.project import Project
from flows.steps.screening_layers import ScreeningReader
from flows.steps.screening_rules import candidates_of, sites_with, technologies_of
from flows.steps.stored_results import store_analysis
from flows.steps.study_preparation import store_owner, store_study
from geodata.errors import InputError, Problem
from geodata.inputs.sources import STUDY_FILE
from geodata.inputs.url_redaction import is_url, redact_settings
from geodata.messages import listing, suggest
from geodata.region.settings import Region
from geodata.screening.settings import Screening
from geodata.screening.site_search import screen_sites
from planner.results import Analysis
from planner.study.study import ROWS_PER_PLOT, Study
from warehouse.queries.runs import InputIds

_ARGUMENTS = {"setback_m": "`exclude=`, `homes_m=` or `setbacks=`"}


def screen(
    project: Project, rules: Screening, files: Mapping[str, Path], *, update: bool
) -> Analysis:
    """Screen the land and the candidates, store the analysis, and write the `files`.

    Args:
        project: The project, with its study read.
        rules: The study's rules, with any changes from `trial_rules`.
        files: The outputs that are wanted: `sites`, `facilities` and `map`.
        update: Also add the proposals to the study's tables, and close the failing candidates.
    """
    study = project.study
    outputs = ScreeningOutputs.of(project, dict(files), update=update)
    outputs.check(rules)
    candidates, reader = candidates_of(study, rules), ScreeningReader(project, rules)
    area, technologies = reader.read_area(), technologies_of(study, rules)
    existing = sites_with(study, technologies, "open")[["lon", "lat"]].dropna().to_numpy(float)
    tables, warnings = screen_sites(area, candidates, technologies, existing, study.sites["site"])
    warnings += _cautions(study, rules, tables)
    analysis = store_analysis(
        project,
        KIND,
        InputIds(store_study(project), None, None, store_owner(project)),
        tables | {"sources": reader.sources},
        options={
            "technologies": technologies,
            "rules": redact_settings(rules.model_dump(mode="json", exclude_defaults=True)),
            "trial": _is_trial(study, rules),
            "searched": area.outlined_by,
        },
        warnings=dict.fromkeys([*reader.warnings, *warnings]),
    )
    outputs.write(analysis)
    return analysis


def trial_rules(
    study: Study,
    keys: Mapping[str, Any],
    *,
    exclude: Mapping[Any, float],
    setbacks: Mapping[str, float],
    homes: Mapping[str, float | None],
) -> Screening:
    """Return the study's rules with other `keys` and `setbacks`, more layers, and `homes` keys."""
    rules = (study.settings.screening or Screening.model_validate({})).model_dump()
    rules |= {key: value for key, value in keys.items() if value is not None}
    if keys.get("boundary"):
        rules["boundary"] = _from_here(study, keys["boundary"])
    layers = list(rules["exclude"])
    layers += [{"file": _from_here(study, file), "setback_m": m} for file, m in exclude.items()]
    if given := {key: value for key, value in homes.items() if value is not None}:
        of_homes = [layer for layer in layers if layer.get("population")]
        if not of_homes and "setback_m" not in given:
            problem = Problem("`min_people_per_km2=`", "It needs `homes_m=`.", "Add that.")
            raise InputError([problem])
        layers += [] if of_homes else [{"population": True, **given}]
        for layer in of_homes:
            layer.update(given)
    titles = [rule.title for rule in _validated(rules | {"exclude": layers}).exclude]
    for name, metres in setbacks.items():
        if not (named := [at for at, t in enumerate(titles) if t.casefold() == name.casefold()]):
            fix = suggest(name, titles) or "Add one with `exclude=`."
            raise InputError([Problem("`setbacks=`", f"There is no exclusion '{name}'.", fix)])
        layers[named[0]]["setback_m"] = metres
    return _validated(rules | {"exclude": layers})


def _is_trial(study: Study, rules: Screening) -> bool:
    """Return whether any rule that a site must meet differs from the study's own."""
    written = study.settings.screening or Screening.model_validate({})
    choices = {"technologies", "proposals", "spacing_m"}
    return rules.model_dump(exclude=choices) != written.model_dump(exclude=choices)


def _cautions(study: Study, rules: Screening, tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    """Yield what the user must know of the rules, and before using the proposed sites."""
    region, technologies = study.settings.region, technologies_of(study, rules)
    if not rules.exclude:
        yield f"There is no exclusion layer. Add [[screening.exclude]] to {STUDY_FILE}."
    elif all(rule.population or rule.title.casefold() == "homes" for rule in rules.exclude):
        yield (
            "Homes are the only exclusion, so a site may lie on an airport, in a lake or in a "
            f"park. Add a [[screening.exclude]] to {STUDY_FILE} for each."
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
    values = values[values.index < ROWS_PER_PLOT]  # A row without a site holds for new ones too.
    values = values.assign(first_period=values["first_period"].mask(values["first_period"] == 1))
    filled = [name for name in values if (values[name].notna() & values[name].ne("")).any()]
    if study.sites["fixed_cost"][study.sites["site"].isin(rows["site"])].any():
        filled.append("fixed_cost in sites")
    if filled:
        yield (
            f"Other candidates have their own {', '.join(filled)}, but the proposed sites have "
            "only their technology's values. Fill theirs in for a fair comparison."
        )


def _from_here(study: Study, file: str | Path) -> str:
    """Return a path as the study would name it. If it exists, it is from the working folder."""
    if is_url(str(file)) or not Path(file).exists():
        return str(file)
    path, folder = Path(file).resolve(), study.folder.resolve()
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()


def _validated(rules: Mapping[str, Any]) -> Screening:
    try:
        return Screening.model_validate(rules)
    except ValidationError as error:
        problems = []
        for detail in error.errors():
            key = next(part for part in reversed(detail["loc"]) if isinstance(part, str))
            argument = _ARGUMENTS.get(key, f"`{key}=`")
            if detail["type"] == "value_error":
                problems.append(Problem(argument, str(detail["ctx"]["error"])))
            else:
                fix = detail["msg"].replace("Input should", "It should")
                problems.append(Problem(argument, f"{detail['input']!r} will not do.", f"{fix}."))
        raise InputError(problems) from None
