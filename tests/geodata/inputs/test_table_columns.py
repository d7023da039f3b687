"""The key `where` can name the values to leave out."""

import pytest

from geodata.inputs.csv_files import read_text_table
from geodata.inputs.table_columns import filter_rows
from geodata.inputs.toml_sections import MapLayer

TABLE = read_text_table(b"code,t\nA,1\nTOTAL,2\n,3\n", "a.csv", ["code", "t"])


@pytest.mark.parametrize(
    ("unwanted", "rows", "doubts"),
    [("Total", [2, 4], 0), (["Total", ""], [2], 0), ("Totl", [2, 3, 4], 1)],
)
def test_rows_are_left_out_by_value(unwanted, rows, doubts):
    kept, said = filter_rows(TABLE, MapLayer(where={"code": {"not": unwanted}}).where)
    assert (list(kept.index[kept]), len(said)) == (rows, doubts)


@pytest.mark.parametrize("condition", [{"not": {"min": 1}}, {"not": []}, {"not": "a", "min": 1}])
def test_only_values_can_be_negated(condition):
    with pytest.raises(ValueError, match="not a filter"):
        MapLayer(where={"code": condition})
