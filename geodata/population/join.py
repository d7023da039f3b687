"""Give boundaries the people that a separate table lists under their ids."""

from dataclasses import replace

import pandas as pd
import shapely

from geodata.errors import InputError, Note, Problem, counted, listing, raise_some
from geodata.inputs.files.archives import unpacked
from geodata.inputs.files.sources import Source
from geodata.inputs.files.table_files import read_table
from geodata.inputs.tables.columns import as_text, find_column
from geodata.inputs.tables.text import TextTable
from geodata.population.cells import ASSUMED_THERE, counts, residents
from geodata.population.choice import CHOICE_FIX, choice_columns, chosen, summed_groups
from geodata.region.settings import Region

# data.census.gov writes 1500000US390490001101 where the boundary files have 390490001101.
_SUMMARY_LEVEL = r"^\d{7}US"


def read_join_table(source: Source, region: Region) -> tuple[TextTable, str, str]:
    """The table, and its own spelling of the id column and of the people column."""
    wanted = [
        region.population_table_id or region.population_id or "",
        region.population_column or "",
    ]
    expected = [*wanted, *choice_columns(region)]
    layer = region.population_table_layer, "population_table_layer"
    with unpacked(source, *layer) as path:
        table = read_table(source.saved_in(region.encoding), path, expected, *layer)
    id_column, people_column = (find_column(table.headers, name, table.file) for name in wanted)
    return table, id_column, people_column


def join_people(
    zones: pd.DataFrame, file: str, source: Source, region: Region, *, is_density: bool = False
) -> tuple[pd.Series, list[Note]]:
    """The people of each zone. Zones that share an id share its people by area, or its density."""
    table, id_column, people_column = read_join_table(source, region)
    table, notes = chosen(table, region)
    zone_ids = _ids(zones[find_column(zones, region.population_id or "", file)])
    row_ids = _ids(table.cells[id_column])
    if (bare := _without_leading_zeros(zone_ids, row_ids)) is not None:
        zone_ids, row_ids = bare
        text = f"Ids in {file} and {source.name} were matched without their leading zeros."
        notes.append(Note("info", text))
    matched = row_ids[row_ids.isin(zone_ids) & (row_ids != "")]
    if matched.empty:
        message = (
            f"None of its ids ({listing(row_ids, most=2)}) is in {file} "
            f"({listing(zone_ids, most=2)})."
        )
        fix = (
            "Check population_id and population_table_id, and that no spreadsheet rounded the ids."
        )
        raise InputError([Problem(source.name, message, fix, column=id_column)])
    cells = table.cells.loc[matched.index]
    values = counts(replace(table, cells=cells), people_column)
    people, data_notes = residents(values, region.population_no_data, source.name)
    groups, group_notes = summed_groups(cells, people, region, table.file)
    fix = f"{CHOICE_FIX} Remove a row only if it is a copy."
    raise_some(
        Problem(table.file, f"'{id_}' is listed twice.", fix, row, id_column)
        for row, id_ in matched[pd.concat([matched, groups], axis=1).duplicated()].items()
    )
    by_zone = zone_ids.map(people.groupby(matched).sum(min_count=1))
    if len(lost := zone_ids[~zone_ids.isin(matched)]):
        text = f"{source.name} has no row for {len(lost):,} of {counted(len(zones), 'zone')}"
        notes.append(Note("warning", f"{text}: {listing(lost)}. {ASSUMED_THERE}"))
    if len(spare := row_ids.drop(matched.index)):
        text = f"{file} has no zone for {counted(len(spare), 'row')} of {source.name}"
        notes.append(Note("warning", f"{text}: {listing(spare)}."))
    area = pd.Series(shapely.area(zones["geometry"].to_numpy()) + 1e-30, zones.index)
    share = 1 if is_density else area / area.groupby(zone_ids).transform("sum")
    return by_zone * share, notes + data_notes + group_notes


def _ids(column: pd.Series) -> pd.Series:
    return as_text(column).str.replace(_SUMMARY_LEVEL, "", regex=True)


def _without_leading_zeros(
    zone_ids: pd.Series, row_ids: pd.Series
) -> tuple[pd.Series, pd.Series] | None:
    """A spreadsheet or a numeric field drops them. Ignoring them must not merge two ids."""
    bare_zones, bare_rows = (
        ids.str.replace(r"^0+(?=\d+$)", "", regex=True) for ids in (zone_ids, row_ids)
    )
    if bare_zones.nunique() < zone_ids.nunique() or bare_rows.nunique() < row_ids.nunique():
        return None
    gains = bare_zones.isin(bare_rows).sum() > zone_ids.isin(row_ids).sum()
    return (bare_zones, bare_rows) if gains else None
