"""Reading one register: its rows filtered, converted to tonnes and added up by producer."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geodata.errors import InputError, Problem, collecting, raise_if_any
from geodata.inputs.sources import Source
from geodata.inputs.table_columns import filter_rows, parse_amounts, parse_columns
from geodata.inputs.text_table import TextTable
from geodata.inputs.vector_files import to_wgs84
from geodata.messages import counted, listing
from planner.study.columns import LARGEST
from planner.study.registers.table import RegisterTable, WasteCodes, open_register, tonnes_each
from planner.study.registers.totals_and_years import one_year, row_periods, total_rows, used_periods
from planner.study.settings import Register, Settings
from planner.study.site_locations import as_degrees, shape_places

SUPPLY_KEY = ["site", "material", "period"]
# What stands in for an id that is not known, and what a spreadsheet makes of a long one.
_NO_ID = re.compile(r"(?i)\W*|#?n/a|null|none|nan|unknown|confidential|\d[.,]\d+e\+\d+")


@dataclass(frozen=True)
class RegisterData:
    """The `sites` and `supply` of one register, each indexed by its first row there.

    Attributes:
        sites: Each name and place that it gives to an id.
        periods: Those that it reports, in order. The first may lie before period 1.
        year: The one year that it is of, if it tells.
    """

    keys: Register
    sites: pd.DataFrame
    supply: pd.DataFrame
    periods: list[int]
    year: int | None
    warnings: list[str]
    account: str


def read_register(
    source: Source, keys: Register, settings: Settings, materials: Collection[str] | None
) -> RegisterData:
    """Read a register. `materials` are the study's, or None if they are not known."""
    table = open_register(source, keys, settings)
    is_wanted, filter_warnings = filter_rows(table.text, keys.where or {})
    rows, warnings = _amounts(table, is_wanted)
    has_waste = is_wanted & (rows["amount"] > 0)
    codes = WasteCodes(table, materials)
    rows["code"] = codes.cells
    rows["period"] = row_periods(table, is_wanted, has_waste)
    periods = used_periods(table, rows)
    left_out = {
        "by where": ~is_wanted,
        "by their year": has_waste & rows["period"].notna() & ~rows["period"].isin(periods),
    }
    left_out["by their waste code"] = has_waste & ~left_out["by their year"] & codes.is_left_out()
    left_out["with no waste"] = is_wanted & ~has_waste
    is_kept = has_waste & ~left_out["by their year"] & ~left_out["by their waste code"]
    problems: list[Problem] = []
    with collecting(problems):
        rows["tonnes"] = rows["amount"] * tonnes_each(table, is_kept)
        totals = rows.index.isin(total_rows(table, rows[is_kept]))
        left_out["as totals of other rows"] = pd.Series(totals, rows.index)
        is_kept &= ~totals
    with collecting(problems):
        codes.require_known(is_kept)
    with collecting(problems):
        _require_ids(table, is_kept)
    if problems:
        raise InputError(problems)
    if not is_kept.any():
        fix = "Check amount, where, materials and first_year."
        raise InputError([Problem(table.file, "None of its rows has any waste.", fix)])
    kept = rows[is_kept]
    year = one_year(table, kept)
    parts = codes.split(kept)
    supply = added_up(parts[parts["material"] != ""])
    warnings += [*table.text.warnings, *filter_warnings]
    account = _account(table.file, rows, parts, left_out)
    account += codes.account(rows[is_kept | left_out["by their waste code"]])
    prefix = keys.id_prefix or ""
    sites = _sites(table, kept["site"], is_kept)
    sites, supply = (frame.assign(site=prefix + frame["site"]) for frame in (sites, supply))
    return RegisterData(keys, sites, supply, periods, year, warnings, account)


def added_up(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the first row of each site, material and period, with the tonnes of all of them."""
    tonnes = rows.groupby(SUPPLY_KEY, dropna=False, sort=False)["tonnes"].transform("sum")
    return rows[SUPPLY_KEY].assign(tonnes=tonnes.to_numpy()).drop_duplicates(SUPPLY_KEY)


def _amounts(table: RegisterTable, is_wanted: pd.Series) -> tuple[pd.DataFrame, list[str]]:
    """Return each row's `site` and `amount`, and warnings. Only a wanted row's faults count."""
    name = table.column["amount"]
    amount, problems, warnings = parse_amounts(table.part(is_wanted), name)
    fix = "Correct it, or leave such rows out with where."
    problems += [
        Problem(table.file, f"{value:.10g} is not an amount of waste.", fix, row, name)
        for row, value in amount[(amount < 0) | (amount > LARGEST)].items()
    ]
    raise_if_any(problems)
    if len(blank := amount.index[amount.isna()]):
        text = f"{table.file}, column {name}: no amount in {counted(len(blank), 'row')}"
        warnings.append(f"{text} ({listing(blank)}), so nothing is planned for them.")
    others = parse_amounts(table.part(~is_wanted), name)[0]
    site = table.texts(table.column["site"])
    for part in table.more_ids:
        site = site + "-" + table.texts(part)
    rows = {"site": site, "amount": pd.concat([amount, others])}
    return pd.DataFrame(rows, table.cells.index), warnings


def _require_ids(table: RegisterTable, is_kept: pd.Series) -> None:
    ids = table.texts(name := table.column["site"])[is_kept]
    unclear = "'{}' is no id, and may stand for several producers."
    fix = "Fill it in, or leave such rows out with where."
    raise_if_any(
        Problem(table.file, unclear.format(site) if site else "The id is blank.", fix, row, name)
        for row, site in ids[ids.isin(list(filter(_NO_ID.fullmatch, ids.unique())))].items()
    )


def _sites(table: RegisterTable, ids: pd.Series, is_kept: pd.Series) -> pd.DataFrame:
    rows = pd.DataFrame({"site": ids, "name": None})
    if "name" in table.column:
        rows["name"] = table.texts(table.column["name"]).replace("", None)
    lonlat = _places(table.part(is_kept), table.keys, table.column)
    lonlat[np.isnan(lonlat).any(axis=1)] = np.nan
    rows[["lon", "lat"]] = lonlat
    return rows.drop_duplicates()


def _places(table: TextTable, keys: Register, column: dict[str, str]) -> np.ndarray:
    if keys.x and keys.crs:
        return as_degrees(table, column["x"], column["y"], keys.crs, "registers.crs")
    if keys.lon:
        axes = {column["lon"]: "lon", column["lat"]: "lat"}
        values, problems = parse_columns(table, list(axes), axes)
        fix = "Give WGS84 degrees, or name the columns in x and y and set crs."
        problems += [
            Problem(table.file, f"{value:.10g} is out of range.", fix, row, name)
            for name, most in zip(axes, (180, 90), strict=True)
            for row, value in values[name][values[name].abs() > most].items()
        ]
        raise_if_any(problems)
        return np.array(values, dtype=float)
    if hasattr(table.cells, "crs"):
        return shape_places(to_wgs84(table.cells, table.file, keys.crs, "crs").geometry, table.file)
    return np.full((len(table.cells), 2), np.nan)


def _account(
    file: str, rows: pd.DataFrame, parts: pd.DataFrame, left_out: Mapping[str, pd.Series]
) -> str:
    """Say what became of every row. `parts` has those that are kept, once for each material."""

    def size(some: pd.DataFrame) -> str:
        tonnes = some["tonnes"].clip(lower=0).sum()
        return f"{counted(some.index.nunique(), 'row')} ({tonnes:,.1f} t)"

    is_out = parts["material"] == ""
    kept = parts[~is_out]
    sites = counted(kept["site"].nunique(), "site")
    text = f"{file}: of {size(rows)}, kept {size(kept)} at {sites}."
    if len(added := kept[kept.duplicated(SUPPLY_KEY, keep=False)]):
        text += f" Added up {size(added)} into {len(added.drop_duplicates(SUPPLY_KEY)):,}."
    reasons = [f"{size(rows[some])} {why}" for why, some in left_out.items() if some.any()]
    reasons += [f"shares of {size(parts[is_out])}"] if is_out.any() else []
    return text + (f" Left out {', '.join(reasons)}." if reasons else " Left out none.")
