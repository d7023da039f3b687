"""Filter a census table's rows, add up its groups, and join it to zone boundaries by id."""

import re
from collections.abc import Collection, Iterable
from dataclasses import replace

import pandas as pd
import shapely

from geodata.errors import InputError, Note, Problem, raise_if_any
from geodata.inputs.archives import unpacked
from geodata.inputs.sources import Source
from geodata.inputs.table_columns import as_text, filter_rows, find_column
from geodata.inputs.text_table import TextTable
from geodata.inputs.vector_files import read_table
from geodata.messages import counted, listing
from geodata.population.count_checks import ASSUMED_THERE, parse_counts, resident_counts
from geodata.region.settings import Region

FILTER_FIX = (
    "Keep one year, level or total with population_where. If the rows count different people, "
    "name the columns that tell them apart in population_sum_over."
)
_ID_FIX = "Check population_id and population_table_id, and that no spreadsheet rounded the ids."
_TOTAL = re.compile(
    r"(?i)(?:.* )?totale?s?\b.*|_?t|tot|all(?: .*)?|both(?: .*)?|(?:ins)?gesamt|ensemble|ambos.*"
)

# data.census.gov writes 1500000US390490001101 where the boundary files have 390490001101.
_SUMMARY_LEVEL = r"^\d{7}US"


def filter_columns(region: Region) -> list[str]:
    """Return the columns that `population_where` and `population_sum_over` name."""
    return [*(region.population_where or ()), *region.population_sum_over]


def columns_among(headers: Collection[str], names: Iterable[str]) -> list[str]:
    """Return a file's spelling of those `names` that it has. A joined file may have the rest."""
    return [column for name in names if (column := find_column(headers, name, "", required=False))]


def filter_population_rows(table: TextTable, region: Region) -> tuple[TextTable, list[Note]]:
    """Keep the rows that pass `population_where`, as far as this table has its columns."""
    where = region.population_where or {}
    applicable = {name: where[name] for name in where if columns_among(table.headers, [name])}
    if not applicable:
        return table, []
    kept, warnings = filter_rows(table, applicable, "population_where")
    return replace(table, cells=table.cells[kept]), [Note("warning", text) for text in warnings]


def is_total(labels: pd.Series, people: pd.Series) -> pd.Series:
    """Mark the rows of the largest group, if it is called a total and is not the only one."""
    text = as_text(labels)
    sums = people.groupby(text).sum()
    totals = [label for label in sums.index[sums == sums.max()] if _TOTAL.fullmatch(label)]
    return text.isin(totals if len(sums) > 1 else [])


def summed_groups(
    cells: pd.DataFrame, people: pd.Series, region: Region, file: str
) -> tuple[pd.Series, list[Note]]:
    """Number each row's group in `population_sum_over`, and refuse a total among the groups."""
    columns, notes = columns_among(list(cells), region.population_sum_over), []
    fix = "Keep either the total or its parts with population_where."
    for column in columns:
        if len(totals := cells[column][is_total(cells[column], people)]):
            message = f"'{totals.iloc[0]}' is a total, so adding its parts counts people twice."
            raise InputError([Problem(file, message, fix, int(totals.index[0]), column)])
        sums = people.groupby(as_text(cells[column])).sum()
        if len(sums) > 2 and abs(sums.sum() - 2 * sums.max()) < 0.002 * sums.max():
            text = f"{file}: {column} '{sums.idxmax()}' has as many people as all others together"
            notes.append(Note("warning", f"{text}, so they may be counted twice. {fix}"))
    if not columns:
        return pd.Series(0, cells.index), notes
    return cells.groupby(columns, dropna=False).ngroup(), notes


def read_join_table(source: Source, region: Region) -> tuple[TextTable, str, str]:
    """Read `population_table`, and return it with the names of its id and people columns."""
    id_name = region.population_table_id or region.population_id or ""
    wanted = [id_name, region.population_column or ""]
    expected = [*wanted, *filter_columns(region)]
    layer = region.population_table_layer, "population_table_layer"
    with unpacked(source, *layer) as path:
        table = read_table(source.saved_in(region.encoding), path, expected, *layer)
    id_column, people_column = (find_column(table.headers, name, table.file) for name in wanted)
    return table, id_column, people_column


def join_people(
    zones: pd.DataFrame, file: str, source: Source, region: Region, *, is_density: bool = False
) -> tuple[pd.Series, list[Note]]:
    """Return each zone's people. Zones with one id share its count by area, or its density."""
    table, id_column, people_column = read_join_table(source, region)
    table, notes = filter_population_rows(table, region)
    zone_ids = _ids(zones[find_column(zones, region.population_id or "", file)])
    row_ids = _ids(table.cells[id_column])
    # Spreadsheets strip leading zeros. So does this, if that matches more ids and merges none.
    bare_zones, bare_rows = _without_leading_zeros(zone_ids), _without_leading_zeros(row_ids)
    merges = bare_zones.nunique() < zone_ids.nunique() or bare_rows.nunique() < row_ids.nunique()
    if not merges and bare_zones.isin(bare_rows).sum() > zone_ids.isin(row_ids).sum():
        zone_ids, row_ids = bare_zones, bare_rows
        text = f"Ids in {file} and {source.name} were matched without their leading zeros."
        notes.append(Note("info", text))
    matched = row_ids[row_ids.isin(zone_ids) & (row_ids != "")]
    if matched.empty:
        ours, theirs = listing(row_ids, most=2), listing(zone_ids, most=2)
        message = f"None of its ids ({ours}) is in {file} ({theirs})."
        raise InputError([Problem(source.name, message, _ID_FIX, column=id_column)])
    cells = table.cells.loc[matched.index]
    values = parse_counts(replace(table, cells=cells), people_column)
    people, data_notes = resident_counts(values, region.population_no_data, source.name)
    groups, group_notes = summed_groups(cells, people, region, table.file)
    fix = f"{FILTER_FIX} Remove a row only if it is a copy."
    raise_if_any(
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


def _without_leading_zeros(ids: pd.Series) -> pd.Series:
    return ids.str.replace(r"^0+(?=\d+$)", "", regex=True)
