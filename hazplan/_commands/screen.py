"""`screen`: where could a new site go?"""

import argparse
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from geodata.messages import counted, listing
from hazplan._cli import arguments as shared
from hazplan._cli.declaration import Flag, Given, Group, as_flags, command, open_project
from hazplan._cli.result_output import project_of, show_analysis

if TYPE_CHECKING:
    from planner.results import Analysis

_Technologies = Annotated[Sequence[str] | None, Flag("T", "--technology", action="append")]
_Metres = Annotated[float | None, Flag("M")]


def _setback(form: str, text: str) -> list[tuple[str, float]]:
    """Parse `name=metres`. A file's name may hold commas and equals signs of its own."""
    name, _, number = text.rpartition("=")
    try:
        return [(name, float(number if name else ""))]
    except ValueError:
        message = f"'{text}' is not {form}. End it with the metres, like =300"
        raise argparse.ArgumentTypeError(message) from None


def _setback_flag(form: str, name: str = "") -> Flag:
    return Flag(form, name, type=partial(_setback, form), action=shared.MergePairs)


def _show(analysis: "Analysis", given: Given) -> str:
    footer = "" if given.get("json") else as_flags("\n".join(_next_steps(analysis, given)))
    return show_analysis(analysis, given, footer=footer)


@command(Group.PLAN, _show)
def screen(
    study: shared.StudyPath,
    out: shared.OptionalFile = None,
    *,
    facilities_out: shared.OptionalFile = None,
    map_out: shared.OptionalFile = None,
    update: bool = False,
    technologies: _Technologies = None,
    exclude: Annotated[Mapping[str | Path, float] | None, _setback_flag("FILE=M")] = None,
    setbacks: Annotated[Mapping[str, float] | None, _setback_flag("NAME=M", "--setback")] = None,
    homes_m: _Metres = None,
    min_people_per_km2: float | None = None,
    boundary: shared.OptionalFile = None,
    min_area_ha: Annotated[float | None, Flag("HA")] = None,
    max_road_m: _Metres = None,
    proposals: int | None = None,
    spacing_m: _Metres = None,
    results: shared.Results = None,
) -> "Analysis":
    """Test a study's candidates against its `[screening]` rules, and propose new sites.

    The arguments from `technologies` on replace the study's keys for this call, as a trial. The
    tables are `candidates`, `proposals`, `facilities`, `checks`, `rules`, `land` and `sources`.

    Args:
        out: Write the proposed sites to this `.csv`, as rows of `sites`.
        facilities_out: Write their rows of `facilities` to this `.csv`.
        map_out: Write the land and all sites to this `.gpkg`.
        update: Add the proposals to the study's CSV tables, and close the candidates that fail.
            A workbook or a map layer is never written to.
        technologies: Screen for these technologies. By default, all that have a candidate.
        exclude: Keep this many metres from each of these further layers.
        setbacks: Keep this many metres from each of these exclusions of the study.
        homes_m: Keep this far from the population layer's zones.
        min_people_per_km2: Do not count sparser zones as homes.
        boundary: The polygons that a site must lie in.
        min_area_ha: The least clear land in one piece.
        max_road_m: The farthest that a site may be from a road.
        proposals: The most sites to propose.
        spacing_m: The least distance between proposed sites.
    """
    from flows.analyses.screen import screen_analysis
    from flows.steps.study_preparation import open_study

    project = open_study(open_project(study, results))
    keys = {
        "technologies": technologies,
        "boundary": boundary,
        "min_area_ha": min_area_ha,
        "max_road_m": max_road_m,
        "proposals": proposals,
        "spacing_m": spacing_m,
    }
    homes = {"setback_m": homes_m, "min_people_per_km2": min_people_per_km2}
    rules = screen_analysis.trial_rules(
        project.study, keys, exclude=exclude or {}, setbacks=setbacks or {}, homes=homes
    )
    named = {"sites": out, "facilities": facilities_out, "map": map_out}
    files = {name: Path(file) for name, file in named.items() if file}
    return screen_analysis.screen(project, rules, files, update=update)


def _next_steps(analysis: "Analysis", given: Given) -> Iterator[str]:
    """Yield what was written, and how to take the screening into the study."""
    from flows.analyses.screen import screen_output_files
    from planner.study.reader import read_study

    new, rejected = analysis.tables["proposals"], analysis.tables["candidates"].query("not passed")
    files = [str(given[key]) for key in ("out", "facilities_out", "map_out") if key in given]
    downloads = project_of(given).downloads()
    study = read_study(given["study"], downloads=downloads)
    tables = screen_output_files.study_table_files(study)
    if given.get("update") and screen_output_files.can_update(tables):
        added, closed = counted(len(new), "site"), counted(len(rejected), "candidate")
        files = [str(text_table.file) for text_table in tables.values()]
        if "map_out" in given:
            files.append(str(given["map_out"]))
        yield f"Added {added} to the study and closed {closed}. Wrote {listing(files)}."
        return
    if files:
        yield f"Wrote {listing(files)}."
    if not (len(new) or len(rejected)):
        return
    if screen_output_files.can_update(tables):
        yield "The study is unchanged. Give --update to add the new sites and close failing ones."
    else:
        yield "The study is unchanged. To take this screening into it:"
        steps = screen_output_files.manual_steps(study, analysis, tables)
        for number, step in enumerate(steps, start=1):
            yield f"\n{number}. {step}"
    if len(new) and not given.keys() & {"out", "facilities_out"}:
        yield "\n--out and --facilities-out write the new rows to CSV files of their own."
