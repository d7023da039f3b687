"""Where a study and its results are. This module loads nothing heavy."""

from pathlib import Path

from geodata.inputs.archives import WORKBOOK_SUFFIXES
from geodata.inputs.sources import STUDY_FILE


def study_folder(study: str | Path) -> Path:
    """Return the folder of a study, given that folder, its `study.toml` or its workbook."""
    path = Path(study)
    is_workbook = path.suffix.casefold() in WORKBOOK_SUFFIXES and path.stem.casefold() == "study"
    return path.parent if path.name == STUDY_FILE or (is_workbook and not path.is_dir()) else path


def results_folder(study: str | Path, results: str | Path | None) -> Path:
    """Where a study's warehouse and report are."""
    return study_folder(study) / "results" if results is None else Path(results)
