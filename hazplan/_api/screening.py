"""Where a new site could go."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from flows.analyses.plan_choice import store_analysis
from flows.analyses.screen.screen_output_files import ScreeningOutputs
from flows.steps import screening_rules, study_preparation
from flows.steps.screening_layers import ScreeningReader
from geodata.inputs.urls import redact_settings
from geodata.screening.site_search import screen_sites
from hazplan._api.notebook import shown_analysis
from planner.results import Analysis
from planner.study.folders import results_folder
from warehouse.queries.runs import InputIds


def screen(
    study: str | Path,
    out: str | Path | None = None,
    *,
    facilities_out: str | Path | None = None,
    map_out: str | Path | None = None,
    update: bool = False,
    technologies: Sequence[str] | None = None,
    exclude: Mapping[str | Path, float] | None = None,
    setbacks: Mapping[str, float] | None = None,
    homes_m: float | None = None,
    min_people_per_km2: float | None = None,
    boundary: str | Path | None = None,
    min_area_ha: float | None = None,
    max_road_m: float | None = None,
    proposals: int | None = None,
    spacing_m: float | None = None,
    results: str | Path | None = None,
) -> Analysis:
    """Test a study's candidates against its `[screening]` rules, and propose new sites.

    `out` and `facilities_out` take the proposals as rows of `sites` and `facilities` (`.csv`), and
    `map_out` the land and all sites (`.gpkg`). `update` adds the rows to the study's own CSV
    tables, and closes the candidates that fail. A workbook or a map layer is never written to:
    `update` then only warns.

    The other options change the rules for this call. `exclude` adds layers as {file: metres},
    `setbacks` changes those of the study as {name: metres}, and `homes_m` keeps sites that far
    from the population layer's zones of at least `min_people_per_km2`.

    The tables are `candidates`, `proposals`, `facilities`, `checks`, `rules`, `land` and `sources`.
    """
    opened, folder = study_preparation.open_study(study, results), results_folder(study, results)
    keys = {
        "technologies": technologies,
        "boundary": boundary,
        "min_area_ha": min_area_ha,
        "max_road_m": max_road_m,
        "proposals": proposals,
        "spacing_m": spacing_m,
    }
    homes = {"setback_m": homes_m, "min_people_per_km2": min_people_per_km2}
    rules = screening_rules.trial_rules(
        opened, keys, exclude=exclude or {}, setbacks=setbacks or {}, homes=homes
    )
    named = {"sites": out, "facilities": facilities_out, "map": map_out}
    files = ScreeningOutputs.of(
        opened,
        {key: Path(file) for key, file in named.items() if file},
        update=update,
        results=folder,
    )
    files.check(rules)
    candidates = screening_rules.candidates_of(opened, rules)
    survey = ScreeningReader(opened, rules, folder)
    ground, kinds = survey.ground(), screening_rules.technologies_of(opened, rules)
    standing = screening_rules.sites_with(opened, kinds, "open")[["lon", "lat"]].dropna()
    tables, warnings = screen_sites(
        ground, candidates, kinds, standing.to_numpy(float), opened.sites["site"]
    )
    warnings += screening_rules.cautions(opened, rules, tables)
    analysis = store_analysis(
        folder,
        "screen",
        InputIds(
            study_preparation.store_study(opened, folder),
            None,
            None,
            study_preparation.store_owner(opened, folder),
        ),
        tables | {"sources": survey.sources},
        options={
            "technologies": kinds,
            "rules": redact_settings(rules.model_dump(mode="json", exclude_defaults=True)),
            "trial": screening_rules.is_trial(opened, rules),
            "searched": ground.outlined_by,
        },
        warnings=dict.fromkeys([*survey.warnings, *warnings]),
    )
    files.write(analysis)
    return shown_analysis(analysis)
