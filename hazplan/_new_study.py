"""Write the study that `hazplan init` creates: an example, a template, or one from raw files."""

import json
import logging
import os
import re
import unicodedata
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Any

from geodata.errors import InputError, Problem, collecting, raise_if_any
from geodata.inputs.csv_files import read_text_table
from geodata.inputs.sources import STUDY_FILE
from geodata.inputs.temp_files import scratch_folder
from geodata.messages import listing, suggest
from geodata.region.settings import state_code
from hazplan._examples import EXAMPLES_FOLDER, example_names
from planner.study import sample_figures
from planner.study.columns import TABLES
from planner.study.reader import read_study
from planner.study.table_discovery import WORKBOOK
from planner.study.table_parsing import header_keys
from planner.study.workbook_template import write_workbook

if TYPE_CHECKING:  # It loads GeoPandas.
    from hazplan._raw_files import RawFiles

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
_PLANT_FILES = ("materials.csv", "technologies.csv", "facilities.csv", "recipes.csv")
_OPTIONAL_KEYS = "# These are hazplan's defaults"  # From here on, the template has only comments.
_RAW_HEAD = """\
# A siting study. Units: tonnes, km, one currency, kg CO2; amounts are per year.
# The plots are in sites.gpkg. facilities.csv offers each technology at all of them.
# materials.csv, technologies.csv and recipes.csv hold invented SAMPLE figures. Every result says so
# until you replace them with your own, or confirm them in sample-figures.toml.
# The report withholds producers' names and exact tonnes, unless you add disclose_producers = true.

"""

_log = logging.getLogger("hazplan")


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
    place = _place_name(place)
    files = {file.name: file.read_text("utf-8") for file in _PLACE_TEMPLATE.iterdir()}
    # Without control characters, the escapes of a JSON string are also those of TOML.
    escaped = json.dumps(place, ensure_ascii=False)[1:-1]
    template = Template(files[STUDY_FILE])
    files[STUDY_FILE] = template.substitute(place=escaped, state=_us_state(place))
    return write_new_files(Path(folder), {name: text.encode() for name, text in files.items()})


def write_raw_study(folder: Path, raw: "RawFiles", roads: Path | None, place: str | None) -> Path:
    """Write a study of the user's files, once a draft of it has been read without a problem.

    The plots are copied. The other files are referred to where they are.
    """
    from flows.steps.region.layer_loader import check_region

    require_no_tables(folder)
    _refuse_existing(folder, [STUDY_FILE, "sites.gpkg"])
    problems: list[Problem] = []
    register: dict[str, Any] = {}
    region: dict[str, Any] = {"roads": roads} if roads else {"place": _place_name(place or "")}
    files = {name: (_PLACE_TEMPLATE / name).read_bytes() for name in _PLANT_FILES}
    with collecting(problems):
        register = {"file": raw.producers, **raw.register_keys()}
    with collecting(problems):
        files["sites.gpkg"] = raw.plot_layer(register)
    with collecting(problems):
        region |= {"population": raw.population, "population_column": raw.population_column()}
    if problems:
        raise InputError(problems)
    name = region.get("place", folder.resolve().name)
    sections = {
        "": {"format": 1, "name": name, "period_name": "year", "encoding": raw.encoding},
        "[[registers]]\n": register,
        "[region]\n": region | {"ferries": True},
    }
    with scratch_folder() as draft:
        write_new_files(draft, files | {STUDY_FILE: _settings_text(sections, draft)})
        try:
            study = read_study(draft)
            assert study.settings.region is not None
            raise_if_any(check_region(draft, study.settings.region))
        except InputError as error:
            fix = "The keys where, encoding and crs are given as `where=`, `encoding=` and `crs=`."
            last = Problem(str(folder), "Nothing was written.", fix)
            raise InputError([*error.problems, last]) from None
    write_new_files(folder, files | {STUDY_FILE: _settings_text(sections, folder)})
    _log.info("%s", study.accounts[0].replace(study.names.registers[0], str(raw.producers)))
    _log.info(
        "The study plans one year, with all the waste as one material. Trucks may take ferries, "
        "free of charge, so that islands are served. Costs, hazards and plants are samples."
    )
    return folder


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


def _settings_text(sections: Mapping[str, Mapping[str, Any]], folder: Path) -> bytes:
    """Return a `study.toml` for this folder. It names files nearby by a relative path."""

    def toml(value: Any) -> str:
        if isinstance(value, dict):
            return f"{{ {', '.join(f'{toml(key)} = {toml(v)}' for key, v in value.items())} }}"
        if isinstance(value, Path):
            file, home = value.parent.resolve() / value.name, folder.resolve()
            is_near = file.is_relative_to(home.parent)
            value = Path(os.path.relpath(file, home) if is_near else file).as_posix()
        return json.dumps(value, ensure_ascii=False)

    parts = [
        heading + "".join(f"{key} = {toml(value)}\n" for key, value in keys.items() if value)
        for heading, keys in sections.items()
    ]
    template = (_PLACE_TEMPLATE / STUDY_FILE).read_text("utf-8")
    return (_RAW_HEAD + "\n".join([*parts, template[template.index(_OPTIONAL_KEYS) :]])).encode()


def _place_name(place: str) -> str:
    """Return a place's name on one line, and refuse what cannot be one."""
    place = unicodedata.normalize("NFC", " ".join(place.split()))
    if not place or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in place):
        fix = 'Name a town, county or state, such as "Franklin County, Ohio, USA".'
        raise InputError([Problem("`place=`", f"{place!r} is not a place's name.", fix)])
    return place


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
