"""Read the columns that describe residents, from a layer of districts or the population layer.

A group's column counts people, such as those over 65. A category's puts each row in a class.
"""

import re
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import pandas as pd

from geodata.districts.settings import NO_CATEGORY
from geodata.errors import InputError, Note, Problem
from geodata.inputs.sources import Source
from geodata.inputs.table_columns import AXIS_HEADERS, as_text, find_column
from geodata.inputs.text_table import TextTable, header_key
from geodata.inputs.vector_files import read_table
from geodata.population.census_tables import (
    filter_columns,
    filter_population_rows,
    join_people,
    read_join_table,
)
from geodata.population.count_checks import mask_no_data, parse_counts
from geodata.population.raster_detection import is_raster, population_file
from geodata.region.settings import Region
from geodata.region.sources import RegionSources

GROUP_COLUMNS = ["source", "row", "column", "group", "people", "total"]

_MOST_CATEGORIES = 200
_SAMPLE_ROWS = 2000
_SHARE_WORDS = re.compile(r"(?i)pct|percent|%|(?<![a-z])(share|rate|ratio|prop)(?![a-z])")


def as_label(column: pd.Series) -> pd.Series:
    """Return cells as text in which names that look alike are equal, however accents were typed."""
    return as_text(column).str.normalize("NFC").astype(object)


def is_called_share(column: str) -> bool:
    """Return whether a column's name speaks of shares or percentages."""
    return bool(_SHARE_WORDS.search(column))


def usable_columns(table: TextTable, *, as_counts: bool) -> Iterator[str]:
    """Yield the columns that would be accepted as counts of people, or else as categories."""
    sample = replace(table, cells=table.cells[:_SAMPLE_ROWS])
    for column in (str(column) for column in table.cells if column != "geometry"):
        with suppress(InputError):
            if not as_counts:
                category_rows(table, column)
            elif _is_code(as_text(table.cells[column])):
                continue
            else:
                group_rows(column, None, partial(read_counts, sample), table.file)
            yield column


def read_counts(table: TextTable, name: str) -> tuple[pd.Series, list[Note]]:
    """Read a column of people, with 0 where it has no data."""
    column = find_column(table.cells, name, table.file)
    text = as_text(table.cells[column])
    if (text != "").any() and not text.str.contains(r"\d").any():
        fix = "If it puts each zone in a class, name it in categories, or with `categories=`."
        raise InputError([Problem(table.file, "It holds no counts of people.", fix, column=column)])
    values, file = parse_counts(table, column).rename(column), f"{table.file} ({column})"
    people, notes = mask_no_data(values, (), file, "Nobody is counted there.")
    return people.fillna(0), notes


def group_rows(
    column: str, total: str | None, read: Callable[[str], tuple[pd.Series, list[Note]]], file: str
) -> tuple[pd.DataFrame, list[Note]]:
    """Return a group's `people` in each row, and the row's `total` if a column gives that."""
    people, notes = read(column)
    most = people.max()
    if (is_called_share(column) and most <= 100) or (0 < most <= 1 and (people % 1).any()):
        message = "It looks like shares or percentages, and a group is a count of people."
        raise InputError([Problem(file, message, "Name a column of counts.", column=column)])
    everyone, more = read(total) if total else (float("nan"), [])
    return pd.DataFrame({"group": column, "people": people, "total": everyone}), notes + more


def category_rows(table: TextTable, name: str) -> pd.DataFrame:
    """Return the class of each row, as a group to which all of its people belong."""
    column = find_column(table.cells, name, table.file)
    values = as_label(table.cells[column]).replace("", NO_CATEGORY)
    if values.nunique() > _MOST_CATEGORIES:
        message = f"It has {values.nunique():,} different values, too many for classes."
        fix = "If it counts people, name it in groups. If it names districts, in name_column."
        raise InputError([Problem(table.file, message, fix, column=column)])
    return pd.DataFrame({"group": values, "people": 1.0, "total": 1.0})


@dataclass(frozen=True, eq=False)
class ZoneColumns:
    """The population layer's other columns, which a refresh does not store.

    `table` is indexed as the zones are. `joined` has the `population_table` and its columns.
    """

    table: TextTable
    region: Region
    joined: tuple[Source, list[str]] | None

    @classmethod
    def read(cls, sources: RegionSources, region: Region, wanted: Collection[str]) -> Self:
        """Open the files of the population layer."""
        table, *others = (_read(source, region, wanted) for source in sources["population"])
        if others:
            parts = [part.cells for part in (table, *others)]
            table = replace(table, cells=pd.concat(parts, ignore_index=True))
        joined = None
        for source in sources["population_table"]:
            joined = source, list(map(str, read_join_table(source, region)[0].cells.columns))
        return cls(table, region, joined)

    def has(self, name: str) -> bool:
        columns = [str(column) for column in self.table.cells if column != "geometry"]
        return header_key(name) in map(
            header_key, columns + (self.joined[1] if self.joined else [])
        )

    def counts(self, name: str) -> tuple[pd.Series, list[Note]]:
        """Read a column of people by zone, from the joined table if that has it."""
        table = self.table
        if self.joined and header_key(name) in map(header_key, self.joined[1]):
            region = self.region.model_copy(update={"population_column": name})
            return join_people(table.cells, table.file, self.joined[0], region)
        return read_counts(table, name)


def _is_code(cells: pd.Series) -> bool:
    """Return whether cells look like codes: the same throughout, or with a leading zero."""
    return bool(cells.nunique() == 1 < len(cells) or cells.str.match(r"0\d").any())


def _read(source: Source, region: Region, wanted: Collection[str]) -> TextTable:
    with population_file(source, region) as path:
        if is_raster(path, region):
            fix = "Take names and groups from a layer of districts, in file or with `districts=`."
            raise InputError([Problem(source.name, "A raster has no columns.", fix)])
        main_column = region.population_id or region.population_column or "population"
        expected = [main_column, *AXIS_HEADERS, *wanted, *filter_columns(region)]
        source = source.saved_in(region.encoding)
        table = read_table(source, path, expected, region.population_layer, "population_layer")
    return replace(table, cells=pd.DataFrame(filter_population_rows(table, region)[0].cells))
