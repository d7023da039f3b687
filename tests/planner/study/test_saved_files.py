"""Every table of every example, saved as people save files: the same rows, or the cause named."""

import csv
import io
import re

import pytest

from geodata.errors import InputError
from geodata.inputs.csv_files import read_text_table
from planner.study.columns import TABLES
from planner.study.table_parsing import header_keys, match_headers, typed_table
from tests.studies import EXAMPLES, make_study

# Tables that several examples share are tried once.
EXAMPLE_TABLES = list(
    {
        (file.stem, file.read_bytes()): file
        for file in sorted(EXAMPLES.glob("*/*.csv"))
        if file.stem in TABLES
    }.values()
)


def saved(rows, delimiter=",", encoding="utf-8", **dialect):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, **dialect).writerows(rows)
    return text.getvalue().encode(encoding)


def with_numbers(rows, table, decimal, thousands):
    numeric = {c.name for c in table.columns if c.kind in ("number", "count")}

    def spelt(header, cell):
        if header not in numeric or not (parts := re.fullmatch(r"(-?)(\d+)(?:\.(\d+))?", cell)):
            return cell
        whole = f"{int(parts[2]):,}".replace(",", thousands)
        return parts[1] + whole + (decimal + parts[3] if parts[3] else "")

    return [rows[0], *(list(map(spelt, rows[0], row)) for row in rows[1:])]


def shouted(rows):
    return [[f" {header.upper().replace('_', ' ')} " for header in rows[0]], *rows[1:]]


def spaced_out(rows):
    return [line for row in rows for line in (["", row[0], "", *row[1:], ""], [""] * 3, [])]


def annotated(rows):
    notes = [('Ångström, 12; "old"', "see\nfile"), ("", "")]
    return [["Checked by", *rows[0], "Data source"], *(
        [notes[at % 2][0], *row, notes[at % 2][1]] for at, row in enumerate(rows[1:])
    )]  # fmt: skip


TITLE = [["Région du Nord: site, material; 2030"], ["Draft"], []]
CLEAN_WAYS = {
    "byte-order mark": lambda rows, _: saved(rows, encoding="utf-8-sig"),
    "UTF-16 with tabs": lambda rows, _: saved(rows, "\t", "utf-16"),
    "UTF-16 without a mark": lambda rows, _: saved(rows, encoding="utf-16-be"),
    "Windows-1252": lambda rows, _: saved(TITLE + rows, encoding="cp1252"),
    "old line ends, all quoted": lambda rows, _: saved(rows, lineterminator="\r", quoting=csv.QUOTE_ALL),
    "headers in capitals": lambda rows, _: saved(shouted(rows)),
    "empty rows and columns": lambda rows, _: saved(spaced_out(rows)),
    "stray spaces": lambda rows, _: saved([[f" {cell}\u00a0 " for cell in row] for row in rows]),
    "notes and a title": lambda rows, _: saved(TITLE + annotated(rows)),
}  # fmt: skip
# A lone 1,234 may be ambiguous in these.
NUMBER_WAYS = {
    "bars": lambda rows, _: saved(TITLE + annotated(rows), "|"),
    "bars, all quoted": lambda rows, _: saved(rows, "|", quoting=csv.QUOTE_ALL).replace(
        b'e"|', b'e" |'
    ),
    "semicolons": lambda rows, _: saved(rows, ";"),
    "decimal commas": lambda rows, table: saved(with_numbers(rows, table, ",", ""), ";"),
    "quoted decimal commas": lambda rows, table: saved(with_numbers(rows, table, ",", "")),
    "1,234.5": lambda rows, table: saved(with_numbers(rows, table, ".", ",")),
    "1.234,5": lambda rows, table: saved(with_numbers(rows, table, ",", "."), ";"),
    "1 234,5": lambda rows, table: saved(with_numbers(rows, table, ",", "\u202f"), "\t"),
    "1'234.5": lambda rows, table: saved(with_numbers(rows, table, ".", "'"), ";"),
    "all at once": lambda rows, table: saved(
        TITLE + spaced_out(annotated(shouted(with_numbers(rows, table, ",", ".")))), ";", "cp1252"
    ),
}


STATED = {"UTF-16 without a mark": "utf-16-be", "Windows-1252": "cp1252", "all at once": "cp1252"}


def read(table, data, encoding=None):
    text = read_text_table(data, "t.csv", header_keys(table), encoding)
    rows, problems, _ = typed_table(table, text)
    return repr(rows.to_numpy(object).tolist()), problems


@pytest.mark.parametrize("file", EXAMPLE_TABLES, ids=lambda file: f"{file.parent.name}/{file.name}")
def test_a_table_reads_the_same_however_it_is_saved(file):
    table, rows = TABLES[file.stem], list(csv.reader(file.read_text("utf-8").splitlines()))
    clean, problems = read(table, file.read_bytes())
    assert not problems
    for way, save in (CLEAN_WAYS | NUMBER_WAYS).items():
        result, problems = read(table, save(rows, table), STATED.get(way))
        if problems:
            assert way in NUMBER_WAYS or "tabs" in way, (way, problems)
            assert all(p.row and p.column and "is ambiguous" in p.message for p in problems), way
        else:
            assert result == clean, way


def test_names_joined_by_bars_need_quotes_in_a_file_separated_by_bars(tmp_path):
    rules = "rule|what|site|min|max / r|built|{}|1|"
    quoted = make_study(tmp_path, rules=rules.format('"Near|Far"')).rules
    assert quoted[["site", "min"]].to_numpy().tolist() == [["Near|Far", 1]]
    assert make_study(tmp_path, rules="rule,what,site,min / r,built,Near|Far,1").rules.equals(
        quoted
    )
    # Unquoted, the site called 0 would pass for the minimum.
    with pytest.raises(InputError, match=r"rules\.csv, row 2: .*joined by \|"):
        make_study(tmp_path, sites="site / A / Near / Far / 0", rules=rules.format("Near|0"))


def technologies(header, cell):
    return {"technologies": f"technology,role,{header} / burn,disposal,{cell}"}


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("Source", "EPA 2019"), ("checked by", "AB"), ("Cost source", "a quote"), ("date", "2030-01-02"),
        ("Bemerkung", "offen"), ("contact name", "AB"), ("technology name", "Kiln"), ("permit no", "4711"),
        ("notes,notes", "a,b"), ("capacity notes", "2"), ("# cost", "5"), ("description", ""),
    ],
)  # fmt: skip
def test_a_column_of_notes_may_have_any_name(tmp_path, header, cell):
    study = make_study(tmp_path / "a", toml='name = "x"', **technologies(header, cell))
    assert study.warnings == ()
    assert study.fingerprint() == make_study(tmp_path / "b", toml='name = "x"').fingerprint()


@pytest.mark.parametrize(
    ("header", "meant"),
    [
        ("capcity", "capacity"), ("Capacity (t/yr)", "capacity"), ("plant capacity", "capacity"),
        ("cap", "capacity"), ("fixedcost", "fixed_cost"), ("Fixed costs per year", "fixed_cost"),
        ("cots", "cost"), ("C02", "co2"), ("prob", "probability"), ("gruop", "group"),
        ("group name", "group"), ("capacity,capacty", "capacity"), ("modules max", "max_modules"),
    ],
)  # fmt: skip
def test_a_near_miss_of_a_column_is_caught(tmp_path, header, meant):
    with pytest.raises(InputError) as raised:
        make_study(tmp_path, **technologies(header, ",".join("5" * len(header.split(",")))))
    (problem,) = raised.value.problems
    assert f"Did you mean '{meant}'?" in problem.fix


def test_every_slip_of_one_letter_in_any_column_is_caught():
    for table in TABLES.values():
        required = [column.name for column in table.columns if column.required]
        for column in (column for column in table.columns if not column.required):
            name, at = column.name, len(column.name) // 2
            cell = column.choices[0] if column.choices else "1"
            swapped = name[: at - 1] + name[at] + name[at - 1] + name[at + 1 :]
            slips = {
                name[:at] + name[at + 1 :],
                name[:at] + "q" + name[at + 1 :],
                f"{name}s",
                swapped,
            }
            for slip in slips - set(header_keys(table)):
                problems = read(table, saved([[*required, slip], [*required, cell]]))[1]
                assert any(problem.column == slip for problem in problems), (table.name, slip)


def test_common_names_of_notes_are_allowed_in_every_table():
    notes = ["source", "owner", "state", "permit", "title", "unit", "date", "area", "Quelle"]
    for table in TABLES.values():
        required = [column.name for column in table.columns if column.required]
        data = saved([required + notes, required + ["some text"] * len(notes)])
        text = read_text_table(data, "t.csv", header_keys(table))
        assert match_headers(table, text)[1:] == ([], [])


def test_another_table_s_column_is_caught(tmp_path):
    with pytest.raises(
        InputError,
        match=r"column status: technologies has no such column\. It belongs in facilities",
    ):
        make_study(tmp_path, **technologies("status", "closed"))


@pytest.mark.parametrize(
    ("words", "tables"),
    [
        ("column capex: taken for your own notes", technologies("Capex", "500")),
        ("column plant_group: taken for", technologies("Plant group", "thermal")),
        ("column zustand: taken for", {"facilities": "site,technology,Zustand / Near,burn,closed / Far,burn,"}),
        ("row 2, column people: 12.500 was read as 12.5", {"sites": "site,people / A,12.500 / Near,7 / Far,0"}),
        ("column people: 9.125 was read", {"sites": "site;lon;lat;people / A;8.4512;49.5;9.125 / Near / Far"}),
        ("lanes.csv, row 1: above the header", {"lanes": "A,Far,30 / from,to,km / A,Near,10"}),
    ],
)  # fmt: skip
def test_what_may_be_lost_data_gets_a_warning(tmp_path, words, tables):
    (warning,) = make_study(tmp_path, **tables).warnings
    assert words in warning


def test_a_row_of_notes_alone_is_left_out(tmp_path):
    supply = "site,material,tonnes,area / ,,,The north / A,waste,100,"
    assert make_study(tmp_path, supply=supply).supply["tonnes"].to_dict() == {3: 100}


def test_degrees_have_no_thousands(tmp_path):
    sites = make_study(tmp_path, sites="site;lon;lat / A;8,451;49,502 / Near / Far").sites
    assert sites.loc[2, ["lon", "lat"]].tolist() == [8.451, 49.502]


def test_a_percentage_is_read_only_where_a_share_is_meant(tmp_path):
    study = make_study(
        tmp_path,
        scenarios="scenario;probability / a;12,3% / b;87,7 %",
        rules="rule,what,max,share_of / r,shipped,100%,waste",
    )
    assert study.scenarios["probability"].tolist() == [0.123, 0.877]
    assert study.rules["max"].tolist() == [1]
    with pytest.raises(InputError) as raised:
        make_study(
            tmp_path,
            supply="site,material,tonnes / A,waste,5%",
            rules="rule,what,max / r,shipped,30%",
        )
    assert [problem.message for problem in raised.value.problems] == [
        "'5%' is a percentage, but this column holds amounts.",
        "30% is a percentage of nothing.",
    ]
