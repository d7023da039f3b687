"""`init` and `check`: start a study, and list its problems."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

from geodata.errors import InputError, Problem, raise_if_any
from hazplan._cli import arguments as shared
from hazplan._cli.declaration import Flag, Given, Group, command, open_project
from hazplan._examples import example_names

_File = Annotated[str | Path | None, Flag("FILE")]
_EXAMPLE = f"The packaged study to copy: {', '.join(example_names())}."


def _show_init(folder: Path, given: Given) -> str:
    if "producers" in given:
        return f"Wrote a study to {folder}. For a first map: hazplan run {folder}"
    if "place" in given:
        return f"Wrote a study to {folder}. See what is left to fill in: hazplan check {folder}"
    return f"Wrote a study to {folder}. Edit it, then: hazplan run {folder}"


def _show_check(warnings: tuple[str, ...], given: Given) -> str:
    from planner.study.reader import read_settings

    verdict = "The study is valid" + (", but see the warnings." if warnings else ".")
    if read_settings(given["study"]).region is None:
        return verdict
    return f"{verdict} Distances to roads are tested by: hazplan refresh {given['study']}"


@command(Group.START, _show_init, json=False, extra={"results": shared.Results})
def init(
    folder: Annotated[str | Path, Flag("DIR", positional=True)],
    *,
    example: Annotated[str, Flag("NAME", doc=_EXAMPLE)] = "starter",
    place: Annotated[str | None, Flag("NAME")] = None,
    workbook: bool = False,
    producers: _File = None,
    plots: _File = None,
    roads: _File = None,
    population: _File = None,
    columns: Annotated[
        Mapping[str, str] | None,
        Flag("ROLE=COLUMN", "--column", type=shared.text_pair, action=shared.MergePairs),
    ] = None,
    unit: Annotated[str | None, Flag("UNIT")] = None,
    where: Annotated[
        Mapping[str, str] | None,
        Flag("COLUMN=TEXT", type=shared.text_pair, action=shared.MergePairs),
    ] = None,
    crs: Annotated[str | None, Flag("CODE")] = None,
    encoding: Annotated[str | None, Flag("NAME")] = None,
) -> Path:
    """Write a study: an example to edit, or one from your own files that runs at once.

    No file is ever overwritten.

    Args:
        folder: Where to write it.
        place: In place of an example, write a study of a real place, such as "Columbus, Ohio".
            With `producers`, it stands for `roads`.
        workbook: Write the tables as the sheets of `study.xlsx`, with each column explained.
        producers: A table or map layer of producers, with their positions and amounts. It needs
            `plots`, `population`, and `roads` or `place`.
        plots: A map layer, or a table with coordinates, of the places where a plant could be built.
        roads: A road file, such as an OpenStreetMap extract.
        population: A population layer or raster.
        columns: The column to take where the usual names do not settle it. The roles are id, name,
            lon, lat, x, y, amount, unit and population, and plot_id, plot_name, plot_lon and so on.
        unit: The unit of the producers' amounts, such as tonne, "short ton" or kg/month.
        where: Keep only the producers' rows with these cells, such as one year's.
        crs: The CRS of producers or plots that have x and y, or whose layer names none.
        encoding: The encoding of the files' text, if it is not UTF-8.

    Returns:
        The study's folder.
    """
    from hazplan import _new_study

    folder = Path(folder)
    if place is not None and example != "starter":
        raise InputError([Problem("`place=`", "It contradicts `example=`.", "Give one of them.")])
    if workbook:
        _new_study.require_no_tables(folder)
    files = {"producers": producers, "plots": plots, "population": population}
    if any((*files.values(), roads, columns, unit, where, crs, encoding)):
        from hazplan._raw_files import RawFiles

        _require_files(files, roads, place, example)
        paths = {role: Path(file or "") for role, file in files.items()}
        raw = RawFiles(
            **paths, columns=columns or {}, where=where or {}, unit=unit, crs=crs, encoding=encoding
        )
        _new_study.write_raw_study(folder, raw, Path(roads) if roads else None, place)
    elif place is None:
        _new_study.write_example(example, folder)
    else:
        _new_study.write_place_study(folder, place)
    if workbook:
        _new_study.move_tables_to_workbook(folder)
    return folder


@command(Group.START, _show_check, json=False)
def check(study: shared.StudyPath, *, results: shared.Results = None) -> tuple[str, ...]:
    """List every problem in a study, without solving or storing anything.

    Nothing is downloaded but a register at a URL, unless `results` has a copy of it.

    Returns:
        The study's warnings.

    Raises:
        InputError: with every problem at once.
        NoPlanError: if it is plain without solving that no plan exists.
    """
    from flows.steps.study_preparation import open_study
    from planner.model.model import build_model
    from planner.solve.infeasibility import precheck_feasibility

    content = open_study(open_project(study, results), thorough=True).study
    build_model(content)
    precheck_feasibility(content, lanes_known=content.settings.region is None)
    return content.warnings


def _require_files(
    files: Mapping[str, object], roads: object, place: str | None, example: str
) -> None:
    """Refuse a start from the user's files that lacks one, or has two sources for the same."""
    message = "A study from your own files needs it."
    problems = [
        Problem(f"`{role}=`", message, "Name the file.") for role in files if not files[role]
    ]
    if bool(roads) == (place is not None):
        fix = "Give either it or `place=`."
        problems.append(Problem("`roads=`", "The study needs one source of roads.", fix))
    if example != "starter":
        problems.append(Problem("`example=`", "It contradicts your own files.", "Leave it out."))
    raise_if_any(problems)
