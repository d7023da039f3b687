"""Write the study that `hazplan init` creates: a copy of an example, or a template for a place."""

import json
import re
import unicodedata
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from string import Template

from geodata.errors import InputError, Problem
from geodata.inputs.csv_files import read_text_table
from geodata.inputs.sources import STUDY_FILE
from geodata.messages import listing, suggest
from geodata.region.settings import state_code
from hazplan._examples import EXAMPLES_FOLDER, example_names
from planner.study import sample_figures
from planner.study.columns import TABLES
from planner.study.table_discovery import WORKBOOK
from planner.study.table_parsing import header_keys
from planner.study.workbook_template import write_workbook

_PLACE_TEMPLATE = Path(__file__).with_name("place_template")
_SHORT_NAMES = {
    "demo": "coquimbo",
    "yu-2016": "yu-2016-draw1",
    "hu-2002": "hu-2002-case1",
    "aluminium": "aluminium-small",
    "ortega-2009": "ortega-small",
}
# A path in `study.toml` to a file of another example, which the package holds only once.
_SHARED_FILE = re.compile(rb'"\.\./([\w-]+)/([\w.-]+)"')


def write_example(name: str, folder: Path) -> Path:
    """Copy an example into `folder`, unless it holds a study or any file of the same name."""
    name = _SHORT_NAMES.get(name, name)
    if name not in example_names():
        message = f"There is no example '{name}'."
        raise InputError(
            [Problem("--example", message, suggest(name, [*example_names(), *_SHORT_NAMES]))]
        )
    packaged = filter(Path.is_file, (EXAMPLES_FOLDER / name).iterdir())
    files = {file.name: file.read_bytes() for file in packaged}
    for example, file in _SHARED_FILE.findall(files["study.toml"]):
        files[file.decode()] = (EXAMPLES_FOLDER / example.decode() / file.decode()).read_bytes()
    files["study.toml"] = _SHARED_FILE.sub(rb'"\2"', files["study.toml"])
    return write_new_files(folder, files)


def write_place_study(folder: Path, place: str) -> Path:
    """Write a study of a place, with blanks to fill in. Nothing is downloaded or overwritten."""
    place = unicodedata.normalize("NFC", " ".join(place.split()))
    if not place or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in place):
        fix = 'Name a town, county or state, such as "Franklin County, Ohio, USA".'
        raise InputError([Problem("`place=`", f"{place!r} is not a place's name.", fix)])
    files = {file.name: file.read_text("utf-8") for file in _PLACE_TEMPLATE.iterdir()}
    # Without control characters, the escapes of a JSON string are also those of TOML.
    escaped = json.dumps(place, ensure_ascii=False)[1:-1]
    template = Template(files[STUDY_FILE])
    files[STUDY_FILE] = template.substitute(place=escaped, state=_us_state(place))
    return write_new_files(Path(folder), {name: text.encode() for name, text in files.items()})


def write_new_files(folder: Path, files: Mapping[str, bytes]) -> Path:
    """Write a study's files and the list of their sample figures, or none if a name is taken."""
    files = {**files, sample_figures.FILE_NAME: sample_figures.list_of_samples(files).encode()}
    _refuse_existing(folder, files)
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as undo:  # Half a study would stand in the way of a second try.
        for name, data in files.items():
            with (folder / name).open("xb") as file:
                undo.callback((folder / name).unlink)
                file.write(data)
        undo.pop_all()
    return folder


def require_no_tables(folder: Path) -> None:
    """Refuse a folder that already has a workbook or one of a study's CSV files."""
    _refuse_existing(folder, [WORKBOOK, *(f"{name}.csv" for name in TABLES)])


def move_tables_to_workbook(folder: Path) -> None:
    """Replace a new study's CSV files by a workbook, and update the comments that name them."""
    files = {name: file for name in TABLES if (file := folder / f"{name}.csv").exists()}
    tables = {
        name: read_text_table(file.read_bytes(), file.name, header_keys(TABLES[name]))
        for name, file in files.items()
    }
    write_workbook(folder / WORKBOOK, tables)
    for file in files.values():
        file.unlink()
    text = f"# The tables are the sheets of {WORKBOOK}.\n"
    for line in (folder / STUDY_FILE).read_text("utf-8").splitlines(keepends=True):
        for name in TABLES if line.startswith("#") else ():
            line = line.replace(f"{name}.csv", f"sheet {name}")
        text += line
    (folder / STUDY_FILE).write_text(text, "utf-8", newline="\n")


def _us_state(place: str) -> str:
    """Return the state's code for a place such as `Columbus, Ohio, USA`, or else a placeholder."""
    *parts, country = (part.strip() for part in place.split(","))
    if parts and country.replace(".", "").casefold() in ("us", "usa", "united states"):
        with suppress(ValueError):
            return state_code(parts[-1])
    return "FILL IN"


def _refuse_existing(folder: Path, names: Iterable[str]) -> None:
    """Raise an `InputError` if the folder has a file of one of these names, in any case."""
    present = {path.name.casefold() for path in folder.iterdir()} if folder.exists() else set()
    if taken := sorted(name for name in names if name.casefold() in present):
        message = f"It already holds {listing(taken)}."
        raise InputError([Problem(str(folder), message, "Name a new or an empty folder.")])
