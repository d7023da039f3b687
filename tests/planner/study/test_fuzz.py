"""Whatever a file holds, reading it gives a result or an `InputError`."""

import random
import shutil
import zipfile
from contextlib import suppress

from geodata.errors import InputError
from hazplan._api.studies import init
from planner.study.reader import read_study
from tests.fuzzing import ROUNDS, mutated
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


def test_damaged_tables_and_settings(tmp_path):
    rng = random.Random(1)
    for name in ("mixed", "sheu-2007"):
        files = sorted(shutil.copytree(EXAMPLES / name, tmp_path / name).iterdir())
        refused = 0
        for _ in range(30 * ROUNDS):
            whole = (file := rng.choice(files)).read_bytes()
            file.write_bytes(mutated(rng, whole, WORDS))
            try:
                read_study(file.parent).fingerprint()
            except InputError as error:
                refused += all(problem.file and problem.message for problem in error.problems)
            file.write_bytes(whole)
        assert refused


def test_damaged_workbooks(tmp_path):
    rng, path = random.Random(2), init(tmp_path, workbook=True) / "study.xlsx"
    whole = path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        names = [
            n
            for n in archive.namelist()
            if not any(x in n for x in ("comment", "vml", "theme", "docProps", "sheets/_rels"))
        ]
        parts = {name: archive.read(name) for name in names}
    read = 0
    for _ in range(30 * ROUNDS):
        victim = rng.choice(names)
        with zipfile.ZipFile(path, "w") as archive:
            for name, data in parts.items():
                archive.writestr(name, mutated(rng, data, XML_WORDS) if name == victim else data)
        if rng.random() < 0.15:
            path.write_bytes(mutated(rng, whole, XML_WORDS))
        with suppress(InputError):
            read += bool(read_study(tmp_path).fingerprint())
    assert 0 < read < 30 * ROUNDS
