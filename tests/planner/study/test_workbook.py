"""A study in one workbook, with all that spreadsheets do to cells."""

import datetime
import logging
import re
import shutil
import zipfile

import openpyxl
import pytest
import xlsxwriter

from geodata.errors import InputError
from hazplan import _examples, baseline, check, init, solve
from hazplan._cli.main import main
from planner.errors import NoPlanError
from planner.study import sample_figures
from planner.study.columns import TABLES
from planner.study.reader import read_study
from tests.geodata.inputs.workbooks.quirks import save_xlsb
from tests.studies import TWO_BURNERS, write_study

SUPPLY = "study.xlsx, sheet supply"


def workbook(folder, edit=lambda book: None, name="study.xlsx", **tables):
    """`TWO_BURNERS` as a workbook, with numbers stored as numbers."""
    write_study(folder, **dict.fromkeys(TWO_BURNERS))
    book = openpyxl.Workbook()
    book.remove(book.active)
    for table, text in (TWO_BURNERS | tables).items():
        sheet = book.create_sheet(table) if text is not None else None
        for line in text.split(" / ") if text else ():
            cells = line.split(",")
            sheet.append(
                [float(c) if re.fullmatch(r"[1-9][\d.]*", c) else c or None for c in cells]
            )
    edit(book)
    book.save(folder / name)
    return folder


def setting(sheet, cell, value, number_format="General"):
    def edit(book):
        book[sheet][cell], book[sheet][cell].number_format = value, number_format

    return edit


def refusal(folder):
    with pytest.raises(InputError) as raised:
        read_study(folder)
    return str(raised.value)


def rewrite(folder, part, old, new):
    with zipfile.ZipFile(folder / "study.xlsx") as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts[part], count = re.subn(old, new, parts[part])
    assert count
    with zipfile.ZipFile(folder / "study.xlsx", "w") as archive:
        for name, data in parts.items():
            archive.writestr(name, data)


@pytest.mark.parametrize("name", _examples.example_names())
def test_every_example_is_the_same_study_as_a_workbook(tmp_path, name):
    folder = init(tmp_path / name, example=name, workbook=True)
    assert not [file for file in folder.glob("*.csv") if file.stem in TABLES]
    study, plain = read_study(folder), read_study(init(tmp_path / "plain", example=name))
    assert study.fingerprint() == plain.fingerprint()
    assert [text for text in study.warnings if not text.startswith(sample_figures.WARNING)] == []


def test_the_written_workbook_explains_every_column_and_can_be_filled_in(tmp_path):
    assert main(["init", str(tmp_path), "--workbook"]) == 0
    assert ".csv" not in (tmp_path / "study.toml").read_text("utf-8")
    book = openpyxl.load_workbook(tmp_path / "study.xlsx")
    assert book.sheetnames == ["guide", *TABLES]
    for table in TABLES.values():
        headers = {cell.value: cell for cell in book[table.name][1]}
        assert len(book[table.name].data_validations.dataValidation) == len(headers)
        for column in table.columns:
            assert column.doc.replace("`", "") in headers[column.name].comment.text
    assert book["sites"].column_dimensions["A"].number_format == "@"
    book["scenarios"].append(["only", 1, 2, None, "my remark"])
    book.save(tmp_path / "study.xlsx")
    assert read_study(tmp_path / "study.xlsx").scenarios["supply_factor"].tolist() == [2]


def test_init_never_overwrites_a_workbook_or_a_table(tmp_path):
    for name in ("study.xlsx", "rules.csv"):
        (mine := tmp_path / name[:5] / name).parent.mkdir()
        mine.write_text("mine")
        with pytest.raises(InputError, match=f"already holds {name}"):
            init(mine.parent, workbook=True)
        assert [file.read_text() for file in mine.parent.iterdir()] == ["mine"]


def test_a_place_s_study_can_be_a_workbook(tmp_path):
    init(tmp_path, place="Columbus, Ohio, USA", workbook=True)
    assert f"{SUPPLY}, row 2, column tonnes: The cell is blank" in refusal(tmp_path)
    assert (
        "FILL IN"
        in [cell.value for cell in openpyxl.load_workbook(tmp_path / "study.xlsx")["supply"][2]][-1]
    )
    with pytest.raises(InputError, match="contradicts `example=`"):
        init(tmp_path / "b", place="Ohio", example="mixed")


@pytest.mark.parametrize(
    ("value", "number_format", "tonnes"),
    [(1.234, "General", 1.234), (1234, "#,##0", 1234), (" 1.234,5 ", "@", 1234.5), (2.55, '0.0 "days"', 2.55), (7, '[Red]0\\ \\%', 7)],
)  # fmt: skip
def test_a_number_is_what_the_cell_stores(tmp_path, value, number_format, tonnes):
    study = read_study(workbook(tmp_path, setting("supply", "C2", value, number_format)))
    assert study.supply["tonnes"].tolist() == [tonnes]


@pytest.mark.parametrize(
    ("cell", "value", "number_format", "words"),
    [
        ("C2", "1,234", "@", "column tonnes: '1,234' is ambiguous"),
        ("C2", "1.234", "@", "column tonnes: '1.234' is ambiguous"),
        ("C2", datetime.date(2030, 5, 1), "d-mmm", "column tonnes: The cell holds a date"),
        ("C2", 0.5, "[h]:mm", "column tonnes: The cell holds a date"),
        ("A2", datetime.date(2030, 3, 1), "mmm-yy", "column site: The cell holds a date"),
        ("A2", 12000, "0.00E+00", "column site: The spreadsheet has turned this name into the number 12000"),
        ("A2", 123456789012345678, "General", "column site: The spreadsheet has turned this name"),
        ("C2", "#DIV/0!", "General", "column tonnes: The cell shows the error #DIV/0!"),
        ("C2", "=2*50", "General", "column tonnes: The formula's result is not stored"),
        ("C2", 9, "0%", "column tonnes: '900%' is a percentage"),
        ("C2", True, "General", "column tonnes: 'TRUE' is not a number"),
        ("F2", "stray", "General", "'stray' is in a column that has no name"),
        ("B2", "wsate", "General", "column material: 'wsate' is not in sheet materials of study.xlsx"),
    ],
)  # fmt: skip
def test_a_cell_that_cannot_be_trusted_is_named_once(tmp_path, cell, value, number_format, words):
    (line,) = refusal(
        workbook(tmp_path, setting("supply", cell, value, number_format))
    ).splitlines()
    assert line.startswith(f"{SUPPLY}, row 2")
    assert words in line


def test_ids_that_became_numbers(tmp_path):
    def edit(book):
        setting("sites", "A5", 7, "000")(book)
        setting("sites", "A6", 1.1, "0.00")(book)

    sites = "site / A / Near / Far / x / x / 12 / NA"
    assert read_study(workbook(tmp_path, edit, sites=sites)).sites["site"].tolist()[3:] == [
        "007",
        "1.10",
        "12",
        "NA",
    ]
    workbook(tmp_path, edit, sites=sites, supply="site,material,tonnes / 7,waste,1")
    assert "Did you mean '007'? A spreadsheet drops leading zeros" in refusal(tmp_path)


def test_a_percent_format_gives_the_share(tmp_path):
    scenarios = "scenario,probability / a,1 / b,0.75"
    workbook(tmp_path, setting("scenarios", "B2", 0.25, "0%"), scenarios=scenarios)
    assert read_study(tmp_path).scenarios["probability"].tolist() == [0.25, 0.75]


def calculated(folder, *result, mode="auto"):
    write_study(folder, supply=None)
    with xlsxwriter.Workbook(folder / "study.xlsx") as book:
        book.set_calc_mode(mode)
        sheet = book.add_worksheet("Supply ")
        sheet.write_row(0, 0, ["site", "material", "tonnes", "period", "notes"])
        sheet.write_row(1, 0, ["A", "waste"])
        sheet.write_formula(1, 2, "=2*50", None, *result)
        sheet.write_formula(1, 3, "=0.1*10", None, 0.9999999999999999)
        sheet.write_formula(1, 4, "=1/0", None, "#DIV/0!")
    return folder


def test_a_formula_gives_its_stored_result(tmp_path):
    study = read_study(calculated(tmp_path, 100))
    assert (study.supply[["tonnes", "period"]].to_numpy().tolist(), study.warnings) == (
        [[100, 1]],
        (),
    )
    assert "set to manual" in read_study(calculated(tmp_path, 100, mode="manual")).warnings[0]


def test_a_formula_s_zero_counts_only_once_a_spreadsheet_has_calculated_it(tmp_path):
    assert "column tonnes: The formula's result is not stored" in refusal(calculated(tmp_path))
    rewrite(tmp_path, "xl/workbook.xml", b'fullCalcOnLoad="1"', b"")
    rewrite(
        tmp_path,
        "xl/worksheets/sheet1.xml",
        rb'<c r="D2">.*?</c>',
        b'<c r="D2" t="str"><f>""</f><v></v></c>',
    )
    supply = read_study(tmp_path).supply
    assert (supply["tonnes"].tolist(), supply["period"].isna().all()) == ([0], True)


def test_a_merged_name_holds_in_each_row_but_a_merged_number_is_refused(tmp_path):
    def merging(cells):
        lanes = "Distances /  / from,to,km / A,Near,10 / ,Far,30"
        return workbook(
            tmp_path,
            lambda book: [book["lanes"].merge_cells(c) for c in ("A1:C1", "A4:A5", *cells)],
            lanes=lanes,
        )

    assert read_study(merging([])).lanes["from"].to_dict() == {4: "A", 5: "A"}
    assert "sheet lanes, row 4, column km: The cell is merged" in refusal(merging(["C4:C5"]))
    assert "sheet lanes, row 5, column to: The cell is merged" in refusal(merging(["B5:C5"]))


def test_a_heading_merged_across_a_row_is_no_data(tmp_path):
    lanes = "from,to,km / A,Near,10 / The long way / A,Far,30"
    workbook(tmp_path, lambda book: book["lanes"].merge_cells("A3:C3"), lanes=lanes)
    assert read_study(tmp_path).lanes["km"].to_dict() == {2: 10, 4: 30}


def test_what_is_hidden_is_read_with_a_warning(tmp_path):
    def edit(book):
        book["lanes"].row_dimensions[3].hidden = True
        book["materials"].column_dimensions["B"].hidden = True
        book["supply"].sheet_state = "hidden"

    study = read_study(workbook(tmp_path, edit))
    assert study.lanes["km"].tolist() == [10, 30]
    assert [warning.split(" hidden")[0] for warning in study.warnings] == [
        "study.xlsx, sheet materials, column haul_cost:", f"{SUPPLY} is", "study.xlsx, sheet lanes, row 3:",
    ]  # fmt: skip


def test_other_sheets(tmp_path):
    (warning,) = read_study(workbook(tmp_path, Budget="a,b / 1,2", Notes="x", rules="")).warnings
    assert warning.startswith("study.xlsx, sheet Budget: not one of a study's tables")
    assert "sheet Rulse: A study has no such table. Did you mean 'rules'?" in refusal(
        workbook(tmp_path, Rulse="rule,what / r,built")
    )
    assert "sheet rules: The sheet has no header" in refusal(
        workbook(tmp_path, rules="r,shipped,5")
    )
    assert "sheet recipes: The table is missing" in refusal(workbook(tmp_path, recipes=None))
    assert f"{SUPPLY}: The sheet has no rows" in refusal(
        workbook(tmp_path, supply="site,material,tonnes")
    )


def test_a_csv_file_may_stand_in_for_an_empty_sheet_but_not_beside_a_full_one(tmp_path):
    (workbook(tmp_path, lanes="from,to,km") / "lanes.csv").write_text(
        "from,to,km\nA,Near,5\nA,Nera,6"
    )
    assert refusal(tmp_path).startswith(
        "lanes.csv, row 3, column to: 'Nera' is not in sheet sites of study.xlsx"
    )
    assert "study.xlsx, sheet lanes: lanes.csv is the same table" in refusal(workbook(tmp_path))


def test_csv_files_that_are_a_whole_study_stay_that_study(tmp_path):
    study = read_study(write_study(workbook(tmp_path, supply="site,material,tonnes / A,waste,1")))
    assert study.supply["tonnes"].tolist() == [100]
    assert "study.xlsx was not read, as the tables are in the CSV files" in study.warnings[0]


def test_a_binary_workbook_is_the_same_study_but_two_workbooks_are_refused(tmp_path):
    expected = read_study(workbook(tmp_path)).fingerprint()
    save_xlsb(openpyxl.load_workbook(tmp_path / "study.xlsx"), tmp_path / "study.xlsb")
    assert "study.xlsx may hold the study's tables too" in refusal(tmp_path)
    (tmp_path / "study.xlsx").unlink()
    assert read_study(tmp_path / "study.xlsb").fingerprint() == expected


def test_which_workbook_is_read(tmp_path, caplog):
    workbook(tmp_path, name="Valley 2030.xlsm")
    (tmp_path / "~$lley 2030.xlsm").write_bytes(b"\x05owner")
    (tmp_path / "budget.xlsx").write_bytes(b"")
    with caplog.at_level(logging.INFO, "hazplan"):
        assert read_study(tmp_path).warnings == ()
    assert "Valley 2030.xlsm seems to be open" in caplog.text
    shutil.copy(tmp_path / "Valley 2030.xlsm", tmp_path / "copy.xlsx")
    assert "copy.xlsx may hold the study's tables too" in refusal(tmp_path)
    assert len(read_study(workbook(tmp_path)).lanes) == 2


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("study.xlsx", "damaged, has a password"),
        ("study.ods", "damaged, has a password"),
        ("study.numbers", "Save it as an Excel Workbook"),
    ],
)
def test_a_workbook_that_cannot_be_read(tmp_path, name, words):
    (write_study(tmp_path, **dict.fromkeys(TWO_BURNERS)) / name).write_bytes(
        b"\xd0\xcf\x11\xe0" * 9
    )
    (line,) = refusal(tmp_path).splitlines()
    assert line.startswith(f"{name}: ")
    assert words in line


def test_a_cell_in_the_far_corner_or_a_merge_of_everything_costs_nothing(tmp_path):
    workbook(tmp_path, setting("supply", "XFD1048576", "x"))
    rewrite(
        tmp_path,
        "xl/worksheets/sheet1.xml",
        b"</sheetData>",
        b'</sheetData><mergeCells><mergeCell ref="B9:XFD1048576"/></mergeCells>',
    )
    assert refusal(tmp_path).startswith(
        f"{SUPPLY}, row 1048576: 'x' is in a column that has no name"
    )


def test_later_messages_name_the_sheet(tmp_path):
    with pytest.raises(
        NoPlanError, match=f"{SUPPLY}, row 2.*\n.* to sheet lanes of study.xlsx"
    ) as raised:
        check(workbook(tmp_path, lanes=None))
    assert raised.value.remedies[0][0].file == "study.xlsx, sheet lanes"
    with pytest.raises(InputError, match=r"Sheet facilities of study\.xlsx has no 'sites\.csv'"):
        solve(workbook(tmp_path), opened=["sites.csv"])


@pytest.mark.slow
def test_the_remedies_of_a_solve_name_the_sheet(tmp_path, capsys):
    workbook(tmp_path, technologies="technology,role,capacity / burn,disposal,10")
    assert main(["solve", str(tmp_path)]) == 3
    message = capsys.readouterr().err
    assert re.search(r"in study\.xlsx, sheet \w+, row \d, set", message)
    assert ".csv" not in message


@pytest.mark.slow
def test_a_site_far_from_the_roads_is_named_by_its_sheet_and_row(tmp_path, capsys):
    book = openpyxl.load_workbook(init(tmp_path, example="coquimbo", workbook=True) / "study.xlsx")
    book["sites"]["C3"] = -70.5
    book.save(tmp_path / "study.xlsx")
    assert main(["refresh", str(tmp_path)]) == 2
    assert "study.xlsx, sheet sites, row 3: Site 'G002' is outside" in capsys.readouterr().err


def test_questions_about_a_stored_run_name_the_sheet(tmp_path):
    solve(workbook(tmp_path))
    for run_id in (None, 1):
        with pytest.raises(InputError) as raised:
            baseline(tmp_path, run_id=run_id)
        assert raised.value.problems[0].file == "study.xlsx, sheet facilities"


def test_a_name_that_looks_like_a_table_s_file_is_left_as_it_is(tmp_path):
    lanes = "from,to,km / A,Near,10 / A,my sites.csv here,30"
    assert "'my sites.csv here' is not in sheet sites of" in refusal(
        workbook(tmp_path, lanes=lanes)
    )
