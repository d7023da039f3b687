"""A study with the sites and the supply of its registers."""

from collections.abc import Callable, Collection
from dataclasses import replace

import pandas as pd

from geodata.inputs.files.sources import Source, local_source
from geodata.inputs.files.urls import is_url
from geodata.inputs.problems import InputError, Note, Problem, collecting
from planner.study import expand, size
from planner.study.columns import TABLES
from planner.study.register_rows import read_register
from planner.study.study import Study
from planner.study.table_files import ROWS_PER_REGISTER

_NODE = ["site", "material"]
_CASE = [*_NODE, "period", "scenario"]


def with_registers(
    study: Study, fetch: Callable[[str], Source], unread: Collection[str]
) -> tuple[Study, list[Note]]:
    """`fetch` gives the file at a URL. The tables in `unread` cannot be consulted."""
    materials = None if "materials" in unread else study.materials["material"].tolist()
    problems: list[Problem] = []
    notes, sites, supply = [], study.sites, study.supply
    for number, keys in enumerate(study.settings.registers, start=1):
        with collecting(problems):
            file = keys.file
            source = (
                fetch(file) if is_url(file) else local_source(study.folder, file, "registers.file")
            )
            found = read_register(source, keys, study.settings, materials)
            size.require_rows("sites", len(found.sites), source.name)
            sites = _with_sites(sites, _as_rows("sites", found.sites, number))
            listed = _as_rows("supply", found.supply.assign(pickups=keys.pickups), number)
            supply = _with_supply(study, supply, listed)
            notes += found.notes
    if problems:
        raise InputError(problems)
    return replace(study, sites=sites, supply=supply), notes


def _as_rows(table: str, rows: pd.DataFrame, register: int) -> pd.DataFrame:
    columns = {
        column.name: pd.Series(
            rows.get(column.name, column.default),
            rows.index,
            dtype=object if column.kind == "text" else float,
        )
        for column in TABLES[table].columns
    }
    return pd.DataFrame(columns).set_axis(rows.index + register * ROWS_PER_REGISTER)


def _with_sites(own: pd.DataFrame, listed: pd.DataFrame) -> pd.DataFrame:
    """A site that is in both keeps its own row, and takes only the name and place that it lacks."""
    known = listed.set_index("site").reindex(own["site"]).set_axis(own.index)
    own = own.assign(name=own["name"].mask(own["name"] == "", known["name"].fillna("")))
    unplaced = own["lon"].isna() & own["lat"].isna()
    own.loc[unplaced, ["lon", "lat"]] = known.loc[unplaced, ["lon", "lat"]]
    return pd.concat([own, listed[~listed["site"].isin(own["site"])]])


def _with_supply(study: Study, own: pd.DataFrame, listed: pd.DataFrame) -> pd.DataFrame:
    """Both tables' tonnes. Where they meet, a row for one period must not replace one for all."""
    if own.duplicated(_CASE).any():  # Adding would hide this problem.
        return pd.concat([own, listed])
    nodes = [pd.MultiIndex.from_frame(rows[_NODE]) for rows in (own, listed)]
    meets = [nodes[0].isin(nodes[1]), nodes[1].isin(nodes[0])]
    parts = [own[meets[0]], listed[meets[1]]]
    both = pd.concat(parts)
    if both[["period", "growth"]].notna().any(axis=None) or (both["scenario"] != "").any():
        both = pd.concat([_spelt_out(study, part) for part in parts])
    both["tonnes"] = both.groupby(_CASE, dropna=False)["tonnes"].transform("sum")
    return pd.concat([own[~meets[0]], both.drop_duplicates(_CASE), listed[~meets[1]]])


def _spelt_out(study: Study, supply: pd.DataFrame) -> pd.DataFrame:
    """A row for each period and scenario."""
    rows = expand.supply(replace(study, supply=supply)).to_pandas().set_index("row")
    return rows[supply.columns].rename_axis(None).astype(supply.dtypes)
