"""A study with the sites and the supply of its registers."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import pandas as pd

from geodata.errors import InputError, Note, Problem, collecting
from geodata.inputs.sources import Source, local_source
from geodata.inputs.urls import is_url
from geodata.messages import listing
from planner.study import expand, size
from planner.study.columns import TABLES
from planner.study.register_ids import usual_ids
from planner.study.register_periods import in_all_periods
from planner.study.register_rows import added_up, read_register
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
    registers = []
    for number, keys in enumerate(study.settings.registers, start=1):
        with collecting(problems):
            file = keys.file
            source = (
                fetch(file) if is_url(file) else local_source(study.folder, file, "registers.file")
            )
            found = read_register(source, keys, study.settings, materials)
            size.require_rows("sites", found.sites["site"].nunique(), source.name)
            found.sites.index += number * ROWS_PER_REGISTER
            found.supply.index += number * ROWS_PER_REGISTER
            registers.append(found)
    if problems:
        raise InputError(problems)
    notes = [note for found in registers for note in found.notes]
    listed = pd.concat([found.sites for found in registers])
    if usual := usual_ids(study, listed):
        pairs = listing(f"'{other}' as '{site}'" for other, site in usual.items())
        notes.append(Note("info", f"Ids spelt in two ways at one place were read as one: {pairs}."))
        listed = _renamed(listed, usual)
        registers = [replace(r, supply=added_up(_renamed(r.supply, usual))) for r in registers]
    first = listed.groupby("site", sort=False).transform("first").assign(site=listed["site"])
    first = first.drop_duplicates("site").fillna({"name": ""})
    supply = study.supply
    for found in registers:
        rows, said = in_all_periods(found, registers, study.settings)
        supply = _with_supply(
            study, supply, _as_rows("supply", rows.assign(pickups=found.keys.pickups))
        )
        notes += said
    return replace(
        study, sites=_with_sites(study.sites, _as_rows("sites", first)), supply=supply
    ), notes


def _renamed(rows: pd.DataFrame, ids: Mapping[str, str]) -> pd.DataFrame:
    return rows.assign(site=[ids.get(site, site) for site in rows["site"]])


def _as_rows(table: str, rows: pd.DataFrame) -> pd.DataFrame:
    columns = {
        column.name: pd.Series(
            rows.get(column.name, column.default),
            rows.index,
            dtype=object if column.kind == "text" else float,
        )
        for column in TABLES[table].columns
    }
    return pd.DataFrame(columns)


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
    is_plain = (both["scenario"] == "") & (both["base_period"] == 1)
    if both[["period", "growth"]].notna().any(axis=None) or not is_plain.all():
        both = pd.concat([_spelt_out(study, part) for part in parts])
    both["tonnes"] = both.groupby(_CASE, dropna=False)["tonnes"].transform("sum")
    return pd.concat([own[~meets[0]], both.drop_duplicates(_CASE), listed[~meets[1]]])


def _spelt_out(study: Study, supply: pd.DataFrame) -> pd.DataFrame:
    """A row for each period and scenario."""
    rows = expand.supply(replace(study, supply=supply)).to_pandas().set_index("row")
    return rows[supply.columns].rename_axis(None).astype(supply.dtypes)
