"""A damaged study gives a result or an `InputError`. A restyled one is the same study."""

import random
import re
import shutil
import zipfile
from contextlib import suppress

import pytest

from geodata.errors import InputError
from hazplan import init
from planner.study.reader import read_study
from tests.fuzzing import ROUNDS, mutated, restyled_csv, restyled_toml, restyled_xml
from tests.studies import EXAMPLES

WORDS = (
    "inf", "-inf", "nan", "1e999", "1,234", "1.234", "50%", "total", "|", "{}", "{0}", "0", "-1", "10000",
    "99999999999999999999", "\u0663", "\u00b2", "site", "period", "notes", "lon", "built", "[region]", "[[", "=",
)  # fmt: skip
XML_WORDS = (
    't="s"', 't="e"', 't="b"', 't="d"', 't="str"', 't="inlineStr"', "<f/>", "<v>1e999</v>", 's="999"', "<c/>",
    'r="0"', 'r="A0"', 'r="ZZZ99999999999"', '<mergeCell ref="A:A"/>', '<mergeCell ref="A2:C9"/>', "_xD800_",
    '<col hidden="1"/>', "<row/>", "&#0;", "<!DOCTYPE a>", "1", "-1",
)  # fmt: skip


STUDIES = ("mixed", "sheu-2007")


def files_of(name, folder):
    return sorted(shutil.copytree(EXAMPLES / name, folder / name).iterdir())


def workbook_parts(path):
    """The parts of a workbook that its reader looks at."""
    unread = ("comment", "vml", "theme", "docProps", "sheets/_rels")
    with zipfile.ZipFile(path) as archive:
        return {n: archive.read(n) for n in archive.namelist() if not any(x in n for x in unread)}


def save_workbook(path, parts):
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in parts.items():
            archive.writestr(name, data)


@pytest.mark.parametrize("name", STUDIES)
def test_restyled_tables_and_settings_give_the_same_study(tmp_path, name):
    rng, clean = random.Random(3), read_study(EXAMPLES / name).fingerprint()
    contents = {file: file.read_bytes() for file in files_of(name, tmp_path)}
    for _ in range(6 * ROUNDS):
        for file, data in contents.items():
            file.write_bytes((restyled_csv if file.suffix == ".csv" else restyled_toml)(rng, data))
        assert read_study(tmp_path / name).fingerprint() == clean


def test_a_garbled_number_is_refused_with_its_file_and_row(tmp_path):
    rng, files = random.Random(4), files_of("mixed", tmp_path)
    numbers = [
        (file, number)
        for file in files
        for number in re.finditer(rb"(?m)(?<=,)\d+\.\d+(?=,|$)", file.read_bytes())
    ]
    for file, number in rng.choices(numbers, k=12 * ROUNDS):
        before, after = number.string[: number.end()], number.string[number.end() :]
        file.write_bytes(before + rng.choice([b" t", b".5", b"O", b"-1", b"e"]) + after)
        with pytest.raises(InputError) as error:
            read_study(file.parent)
        places = [(problem.file, problem.row) for problem in error.value.problems]
        assert places == [(file.name, before.count(b"\n") + 1)]
        file.write_bytes(number.string)


@pytest.mark.parametrize("name", STUDIES)
def test_damaged_tables_and_settings(tmp_path, name):
    rng, files, read, rounds = random.Random(1), files_of(name, tmp_path), 0, 30 * ROUNDS
    for _ in range(rounds):
        whole = (file := rng.choice(files)).read_bytes()
        file.write_bytes(mutated(rng, whole, WORDS))
        problems = ()
        try:
            read += bool(read_study(file.parent).fingerprint())
        except InputError as error:
            problems = error.problems
        assert all(problem.file and problem.message for problem in problems)
        file.write_bytes(whole)
    assert 0 < read < rounds


def test_a_restyled_workbook_gives_the_same_study(tmp_path):
    rng, path = random.Random(5), init(tmp_path, workbook=True) / "study.xlsx"
    clean, parts = read_study(tmp_path).fingerprint(), workbook_parts(path)
    for _ in range(5 * ROUNDS):
        names = rng.sample(sorted(parts), len(parts))
        save_workbook(path, {name: restyled_xml(rng, parts[name]) for name in names})
        assert read_study(tmp_path).fingerprint() == clean


def test_damaged_workbooks(tmp_path):
    rng, path = random.Random(2), init(tmp_path, workbook=True) / "study.xlsx"
    whole, parts, read, rounds = path.read_bytes(), workbook_parts(path), 0, 30 * ROUNDS
    for _ in range(rounds):
        victim = rng.choice(list(parts))
        save_workbook(path, parts | {victim: mutated(rng, parts[victim], XML_WORDS)})
        if rng.random() < 0.15:
            path.write_bytes(mutated(rng, whole, XML_WORDS))
        with suppress(InputError):
            read += bool(read_study(tmp_path).fingerprint())
    assert 0 < read < rounds
