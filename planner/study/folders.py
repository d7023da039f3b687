"""Finding a study's folder and its results. This module loads no slow library."""

from pathlib import Path

from geodata.inputs.archives import WORKBOOK_SUFFIXES
from geodata.inputs.sources import STUDY_FILE


def study_folder(study: str | Path) -> Path:
    """Return the folder of a study, given that folder, its `study.toml` or its workbook."""
    path = Path(study)
    is_workbook = path.suffix.casefold() in WORKBOOK_SUFFIXES and path.stem.casefold() == "study"
    return path.parent if path.name == STUDY_FILE or (is_workbook and not path.is_dir()) else path


def results_folder(study: str | Path, results: str | Path | None) -> Path:
    """Return the folder of a study's warehouse and report."""
    return study_folder(study) / "results" if results is None else Path(results)
