"""Start a study, and check it."""

from pathlib import Path

from flows.steps import study_preparation
from geodata.errors import InputError, Problem
from hazplan._new_study import (
    move_tables_to_workbook,
    require_no_tables,
    write_example,
    write_place_study,
)
from planner.model.model import build_model
from planner.solve.infeasibility import precheck_feasibility


def init(
    folder: str | Path,
    *,
    example: str = "starter",
    place: str | None = None,
    workbook: bool = False,
) -> Path:
    """Write a study to edit, and return its folder. No file is ever overwritten.

    Args:
        folder: Where to write it.
        example: The packaged study to copy.
        place: In place of an example, a study on the roads of this place.
        workbook: Write the tables as the sheets of `study.xlsx`, with each column explained.
    """
    folder = Path(folder)
    if place is not None and example != "starter":
        raise InputError([Problem("--place", "It contradicts --example.", "Give one of them.")])
    if workbook:
        require_no_tables(folder)
    if place is None:
        write_example(example, folder)
    else:
        write_place_study(folder, place)
    if workbook:
        move_tables_to_workbook(folder)
    return folder


def check(study: str | Path, *, results: str | Path | None = None) -> tuple[str, ...]:
    """Validate a study without solving or storing anything, and return its warnings.

    Nothing is downloaded but a register at a URL, unless `results` has a copy of it.

    Raises:
        InputError: with every problem at once.
        NoPlanError: if it is plain without solving that no plan exists.
    """
    opened = study_preparation.open_study(study, results, thorough=True)
    build_model(opened)
    precheck_feasibility(opened, lanes_known=opened.settings.region is None)
    return opened.warnings
