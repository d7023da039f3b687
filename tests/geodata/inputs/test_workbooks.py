"""Every format of workbook gives the same tables, with the same guards."""

import random
import re
import shutil
import zipfile
from contextlib import suppress
from pathlib import Path

import openpyxl
import pytest

from geodata.errors import InputError
from geodata.inputs.archives import unpacked
from geodata.inputs.sources import local_source
from geodata.inputs.vector_files import read_table
from geodata.inputs.workbooks import open_workbook
from geodata.inputs.worksheets import sheet_table
from tests.geodata.inputs.workbooks.quirks import quirks, save_xlsb

SAVED = Path(__file__).parent / "workbooks"
KEYS = ["site", "tonnes"]


def saved(folder, suffix):
    path = folder / f"quirks{suffix}"
    if suffix in (".xls", ".ods"):
        return Path(shutil.copy(SAVED / path.name, path))
    save_xlsb(quirks(), path) if suffix == ".xlsb" else quirks().save(path)
    return path


@pytest.fixture(params=[".xlsx", ".xlsb", ".xls", ".ods"])
def path(request, tmp_path):
    return saved(tmp_path, request.param)


def table(path, sheet):
    with open_workbook(path, "a") as book:
        return sheet_table(book.sheet(sheet), "a", KEYS, names=["site"])


def rows(table):
    return {row: (site, getattr(t, "value", t)) for row, site, t in table.cells.itertuples()}


def faults(table):
    return " ".join(f"{p.row} {p.column}: {p.message}" for p in table.faults)


def rewrite(path, part, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts[part], count = re.subn(old, new, parts[part], count=1)
    assert count
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in parts.items():
            archive.writestr(name, data)
    return path


def test_cells_keep_their_rows_and_their_values(path):
    assert rows(table(path, "plain")) == {4: ("Łódź  2", 1.234), 5: ("NA", "1 250,5"), 6: ("12", 0)}
    formats = rows(table(path, "formats")).values()
    assert [(float(site), t) for site, t in formats] == [(7, 0.25), (1.1, 2.55), (60101, 1234)]
    assert rows(table(path, "long")) == {n + 2: (f"Zakład {n}", n / 4) for n in range(300)}


def test_dates_and_rounded_ids_are_faults(path):
    assert re.search(
        "3 site: .* number 1.2.* 2 tonnes: .* date .* 3 tonnes: .* date .*",
        faults(table(path, "spoilt")),
    )


def test_a_merged_name_holds_in_each_row_and_a_merged_number_is_a_fault(path):
    merged = table(path, "merged")
    assert rows(merged) == {2: ("A", 1), 3: ("A", 2), 5: ("B", ""), 6: ("C", "")}
    assert faults(merged).startswith("5 tonnes: The cell is merged")


def test_what_is_hidden_is_read_with_a_warning(path):
    hidden = table(path, "hidden")
    assert list(rows(hidden).values()) == [("A", 5)] * 3 + [("5", 5)]
    assert hidden.warnings[0].startswith("a is hidden")


@pytest.mark.parametrize("suffix", [".xlsb", ".xls", ".ods"])
def test_a_formula_gives_its_stored_result(tmp_path, suffix):
    path = saved(tmp_path, suffix)
    if suffix == ".ods":  # LibreOffice stores TRUE as 1 in a cell that is formatted as General.
        rewrite(
            path,
            "content.xml",
            b'(=1=1" office:value-type=)"float"',
            rb'\1"boolean" office:boolean-value="true"',
        )
    formulas = table(path, "formulas")
    assert rows(formulas) == {2: ("Łódź", 3), 3: ("B", ""), 4: ("C", ""), 5: ("D", "TRUE")}
    assert (faults(formulas), formulas.warnings) == ("3 tonnes: The cell shows the error #DIV/0!.", ())  # fmt: skip


def test_a_register_s_sheet_must_be_named_also_in_an_archive(path):
    with zipfile.ZipFile(path.with_name("a.zip"), "w") as archive:
        archive.write(path, path.name)
    for name in (path.name, "a.zip"):
        source = local_source(path.parent, name, "registers.file")
        with unpacked(source, "long") as plain:
            assert len(read_table(source, plain, KEYS, "long").cells) == 300
            with pytest.raises(InputError, match="Name one of them in layer"):
                read_table(source, plain, KEYS, None, "layer")


def test_the_content_tells_the_format(path):
    assert len(table(path.rename(path.with_name("download.xls")), "long").cells) == 300


def test_a_small_file_cannot_fill_the_memory(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = "x"
    save_xlsb(book, tmp_path / "a.xlsb")
    with pytest.raises(InputError, match="too large"):
        table(tmp_path / "a.xlsb", "Sheet")
    vast = b'<table:table-row table:number-rows-repeated="999999"><table:table-cell table:number-columns-repeated="9999" office:value-type="float" office:value="1"/></table:table-row><table:table-row '
    with pytest.raises(InputError, match="too large"):
        table(rewrite(saved(tmp_path, ".ods"), "content.xml", b"<table:table-row ", vast), "plain")


def test_a_damaged_workbook_is_read_or_refused(path):
    whole, rng = path.read_bytes(), random.Random(1)
    path.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(InputError, match="The workbook cannot be read"):
        table(path, "long")
    for _ in range(25):
        data = bytearray(whole)
        data[rng.randrange(len(data))] = rng.randrange(256)
        path.write_bytes(data)
        with suppress(InputError):
            table(path, "long")
