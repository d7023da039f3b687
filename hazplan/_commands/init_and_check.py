"""`init` and `check`: start a study, and list its problems."""

from pathlib import Path
from typing import Annotated

from geodata.errors import InputError, Problem
from hazplan._cli import arguments as shared
from hazplan._cli.declaration import Flag, Given, Group, command, open_project
from hazplan._examples import example_names

_EXAMPLE = f"The packaged study to copy: {', '.join(example_names())}."


def _show_init(folder: Path, given: Given) -> str:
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
) -> Path:
    """Write a study to edit.

    No file is ever overwritten.

    Args:
        folder: Where to write it.
        place: In place of an example, write a study of a real place, such as "Columbus, Ohio".
        workbook: Write the tables as the sheets of `study.xlsx`, with each column explained.

    Returns:
        The study's folder.
    """
    from hazplan import _new_study

    folder = Path(folder)
    if place is not None and example != "starter":
        raise InputError([Problem("`place=`", "It contradicts `example=`.", "Give one of them.")])
    if workbook:
        _new_study.require_no_tables(folder)
    if place is None:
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
