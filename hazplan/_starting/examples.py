"""The packaged studies. Each folder in `hazplan/examples` is one."""

import re
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from geodata.errors import InputError, Problem, listing, suggest

_FOLDER = Path(__file__).parents[1] / "examples"
DEMO = _FOLDER / "coquimbo"
DEMO_RESULTS = Path("hazplan-demo")
_SHORT_NAMES = {
    "demo": "coquimbo",
    "yu-2016": "yu-2016-draw1",
    "hu-2002": "hu-2002-case1",
    "aluminium": "aluminium-small",
    "ortega-2009": "ortega-small",
}
# A path in `study.toml` to a file of another example, which the package holds only once.
_BORROWED = re.compile(rb'"\.\./([\w-]+)/([\w.-]+)"')


def names() -> list[str]:
    """The examples' names."""
    return sorted(path.parent.name for path in _FOLDER.glob("*/study.toml"))


def write_example(name: str, folder: Path) -> Path:
    """Copy an example into `folder`, unless it holds a study or any file of the same name."""
    name = _SHORT_NAMES.get(name, name)
    if name not in names():
        message = f"There is no example '{name}'."
        raise InputError([Problem("--example", message, suggest(name, [*names(), *_SHORT_NAMES]))])
    files = {file.name: file.read_bytes() for file in (_FOLDER / name).iterdir() if file.is_file()}
    for example, file in _BORROWED.findall(files["study.toml"]):
        files[file.decode()] = (_FOLDER / example.decode() / file.decode()).read_bytes()
    files["study.toml"] = _BORROWED.sub(rb'"\2"', files["study.toml"])
    return write_new_files(folder, files)


def write_new_files(folder: Path, files: Mapping[str, bytes]) -> Path:
    """Write a study's files with the list of their sample figures, or none if any name is taken."""
    from planner.study import samples  # It loads pandas, which `--help` does without.

    files = {**files, samples.FILE_NAME: samples.list_of_samples(files).encode()}
    present = {path.name.casefold() for path in folder.iterdir()} if folder.exists() else set()
    if taken := sorted(name for name in files if name.casefold() in present):
        message = f"It already holds {listing(taken)}."
        raise InputError([Problem(str(folder), message, "Name a new or an empty folder.")])
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as undo:  # Half a study would stand in the way of a second try.
        for name, data in files.items():
            with (folder / name).open("xb") as file:
                undo.callback((folder / name).unlink)
                file.write(data)
        undo.pop_all()
    return folder
