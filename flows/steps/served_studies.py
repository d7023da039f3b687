"""Check the studies that `serve` is given, and give each a label and a results folder."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from flows.project import Project
from flows.steps.study_preparation import open_study
from geodata.errors import InputError, Problem
from planner.errors import NoPlanError
from planner.solve.infeasibility import precheck_feasibility
from planner.study.folders import results_folder, study_folder


class StudyLocation(NamedTuple):
    """Where a study and its results are, and the shortest `label` that tells it from the others."""

    label: str
    study: Path
    results: Path


def locate_studies(studies: Sequence[Path], results: str | Path | None) -> list[StudyLocation]:
    """Return where each study's results go. Several under one `results` each get a folder in it."""
    if not studies:
        raise InputError([Problem("STUDY", "There is none.", "Name at least one study's folder.")])
    # A link is not followed, since it may be pointed at a newer copy of the study later.
    paths = [Path(os.path.abspath(study)) for study in studies]  # noqa: PTH100
    _refuse_repeats(paths, [path.resolve() for path in map(study_folder, paths)], "is given twice")
    locations = []
    for path, label in zip(paths, _labels(list(map(study_folder, paths))), strict=True):
        shared = results is not None and len(paths) > 1
        folder = results_folder(path, results).absolute()
        locations.append(StudyLocation(label, path, folder / label if shared else folder))
    folders = [location.results.resolve() for location in locations]
    _refuse_repeats(paths, folders, "would share a results folder")
    return locations


def study_problems(studies: Sequence[Path]) -> Iterator[Problem]:
    """Yield every study's problems, each named with its study's folder."""
    for path in studies:
        folder = study_folder(path)
        try:
            study = open_study(Project.at(path), thorough=True).study
            precheck_feasibility(study, lanes_known=False)
        except InputError as error:
            for problem in error.problems:
                is_named = problem.file in (str(folder), str(path)) or "://" in problem.file
                yield problem if is_named else replace(problem, file=str(folder / problem.file))
        except NoPlanError as error:
            yield Problem(str(folder), str(error))


def _labels(folders: Sequence[Path]) -> list[str]:
    """Return each folder's name, with as many parents' names as it takes to be unique."""
    labels = [folder.name for folder in folders]
    for depth in range(2, max(len(folder.parts) for folder in folders)):
        counts = Counter(label.casefold() for label in labels)
        labels = [
            "-".join(folder.parts[1:][-depth:]) if counts[label.casefold()] > 1 else label
            for folder, label in zip(folders, labels, strict=True)
        ]
    return labels


def _refuse_repeats(studies: Sequence[Path], marks: Sequence[Path], fault: str) -> None:
    if repeated := [study for at, study in enumerate(studies) if marks[at] in marks[:at]]:
        fix = "Name each study once, with results of its own."
        raise InputError(Problem(str(study), f"This study {fault}.", fix) for study in repeated)
