"""The other columns of the population layer, which a refresh does not keep."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from geodata.districts.columns import read_counts
from geodata.errors import InputError, Note, Problem
from geodata.inputs.sources import Source
from geodata.inputs.table_columns import AXIS_HEADERS
from geodata.inputs.text_table import TextTable, header_key
from geodata.inputs.vector_files import read_table
from geodata.population.census_tables import (
    filter_columns,
    filter_population_rows,
    join_people,
    read_join_table,
)
from geodata.population.read import is_raster, population_file
from geodata.region.settings import Region
from geodata.region.sources import RegionSources


@dataclass(frozen=True, eq=False)
class ZoneColumns:
    """`table` is indexed as the zones are. `joined` is the `population_table`, with its columns."""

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
        own = [str(column) for column in self.table.cells if column != "geometry"]
        return header_key(name) in map(header_key, own + (self.joined[1] if self.joined else []))

    def counts(self, name: str) -> tuple[pd.Series, list[Note]]:
        """A column of people by zone, from the joined table if that has it."""
        table = self.table
        if self.joined and header_key(name) in map(header_key, self.joined[1]):
            region = self.region.model_copy(update={"population_column": name})
            return join_people(table.cells, table.file, self.joined[0], region)
        return read_counts(table, name)


def _read(source: Source, region: Region, wanted: Collection[str]) -> TextTable:
    with population_file(source, region) as path:
        if is_raster(path, region):
            fix = "Take names and groups from a layer of districts, in file or with --districts."
            raise InputError([Problem(source.name, "A raster has no columns.", fix)])
        own = region.population_id or region.population_column or "population"
        expected = [own, *AXIS_HEADERS, *wanted, *filter_columns(region)]
        source = source.saved_in(region.encoding)
        table = read_table(source, path, expected, region.population_layer, "population_layer")
    return replace(table, cells=pd.DataFrame(filter_population_rows(table, region)[0].cells))
