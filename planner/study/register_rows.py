"""One register's rows, filtered, converted to tonnes and added up."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from geodata import plane
from geodata.inputs.files.archives import unpacked
from geodata.inputs.files.map_layers import to_wgs84
from geodata.inputs.files.sources import STUDY_FILE, Source
from geodata.inputs.files.table_files import read_table
from geodata.inputs.problems import (
    InputError,
    Note,
    Problem,
    collecting,
    counted,
    listing,
    raise_some,
    suggest,
)
from geodata.inputs.tables.columns import as_text, find_column, parse_amounts, parse_columns
from geodata.inputs.tables.encodings import cleaned
from geodata.inputs.tables.filters import rows_where
from geodata.inputs.tables.text import Dialect, TextTable
from planner.study.columns import LARGEST
from planner.study.places import as_degrees, shape_places
from planner.study.register_settings import Register
from planner.study.settings import Settings
from planner.study.units import UNITS, is_bare_ton, tonnes_per

_ROLES = (
    "site", "name", "lon", "lat", "x", "y", "amount", "unit_column", "material_column", "period",
)  # fmt: skip
_MOST_LISTED = 30
# Rows of one site that lie farther apart than this do not mean the same place.
_APART_M = 500


@dataclass(frozen=True)
class Producers:
    """The `sites` and `supply` of a register, each indexed by its first row there."""

    sites: pd.DataFrame
    supply: pd.DataFrame
    notes: list[Note]


def read_register(
    source: Source, keys: Register, settings: Settings, materials: Collection[str] | None
) -> Producers:
    """`materials` are the study's, or None if they are not known."""
    table, column = _open(source, keys, settings)
    file = table.file
    is_wanted, doubts = rows_where(table, keys.where or {})
    rows, notes = _amounts(table, keys, column, is_wanted)
    problems: list[Problem] = []
    has_waste = is_wanted & (rows["amount"] > 0)
    with collecting(problems):
        rows["tonnes"] = rows["amount"] * _tonnes_each(table, keys, column, has_waste)
    with collecting(problems):
        rows["material"] = _materials(table, keys, column, has_waste, materials)
    with collecting(problems):
        rows["period"] = _periods(table, keys, column, has_waste, settings.periods)
    with collecting(problems):
        raise_some(
            Problem(file, "The id is blank.", "Fill it in.", row, column["site"])
            for row in rows.index[has_waste & (rows["site"] == "")]
        )
    if problems:
        raise InputError(problems)
    kept = rows[has_waste & (rows["material"] != "")]
    if kept.empty:
        fix = "Check amount, where and materials."
        raise InputError([Problem(file, "None of its rows has any waste.", fix)])
    key = ["site", "material", "period"]
    supply = kept[key].assign(tonnes=kept.groupby(key, dropna=False)["tonnes"].transform("sum"))
    supply = supply.drop_duplicates(key)
    sites, place_notes = _sites(replace(table, cells=table.cells.loc[kept.index]), keys, column)
    notes += [Note("warning", text) for text in (*table.warnings, *doubts)]
    notes.append(Note("info", _account(file, rows, is_wanted, kept, len(supply))))
    return Producers(sites, supply, notes + place_notes)


def _open(source: Source, keys: Register, settings: Settings) -> tuple[TextTable, dict[str, str]]:
    """The table, and its own spelling of the column that each key names."""
    named = {role: name for role in _ROLES if (name := getattr(keys, role))}
    dialect = Dialect(
        keys.encoding or settings.encoding, keys.decimal_mark or settings.decimal_mark
    )
    expected = [*named.values(), *(keys.where or ())]
    with unpacked(source, keys.layer, "layer") as path:
        table = read_table(
            source, path, expected, keys.layer, "layer", dialect=dialect, logs_warnings=False
        )
    problems: list[Problem] = []
    column: dict[str, str] = {}
    for role, name in [*named.items(), *((name, name) for name in keys.where or ())]:
        with collecting(problems):
            column.setdefault(role, find_column(table.headers, name, table.file))
    if problems:
        raise InputError(problems)
    used = dict.fromkeys([*column.values(), *{"geometry"}.intersection(table.cells)])
    return replace(table, cells=table.cells[list(used)]), {role: column[role] for role in named}


def _amounts(
    table: TextTable, keys: Register, column: dict[str, str], is_wanted: pd.Series
) -> tuple[pd.DataFrame, list[Note]]:
    """Each row's `site` and `amount`. A fault counts only in a row that is wanted."""
    name = column["amount"]
    amount, problems, doubts = parse_amounts(replace(table, cells=table.cells[is_wanted]), name)
    fix = "Correct it, or leave such rows out with where."
    problems += [
        Problem(table.file, f"{value:.10g} is not an amount of waste.", fix, row, name)
        for row, value in amount[(amount < 0) | (amount > LARGEST)].items()
    ]
    raise_some(problems)
    notes = [Note("warning", text) for text in doubts]
    if len(blank := amount.index[amount.isna()]):
        text = f"{table.file}, column {name}: no amount in {counted(len(blank), 'row')}"
        notes.append(Note("warning", f"{text} ({listing(blank)}), so nothing is planned for them."))
    others = parse_amounts(replace(table, cells=table.cells[~is_wanted]), name)[0]
    rows = {"site": _texts(table, column["site"]), "amount": pd.concat([amount, others])}
    return pd.DataFrame(rows, table.cells.index), notes


def _texts(table: TextTable, column: str) -> pd.Series:
    cells = as_text(table.cells[column])
    return cells.map({text: cleaned(str(text)) for text in cells.unique()}).astype(object)


def _tonnes_each(
    table: TextTable, keys: Register, column: dict[str, str], has_waste: pd.Series
) -> pd.Series | float:
    if keys.unit:
        return tonnes_per(keys.unit) or np.nan
    codes = _texts(table, column["unit_column"])
    units = {code: keys.units.get(code, code) for code in codes.unique()}
    each = {code: tonnes_per(u) if isinstance(u, str) else u for code, u in units.items()}
    tonnes = codes.map(each).astype(float)
    if len(unknown := codes[has_waste & tonnes.isna()]):
        example = f'units = {{ "{unknown.iloc[0]}" = "short ton" }}'
        fix = f"Say what each is, as in {example}: {UNITS}, or the tonnes in one."
        why = " A bare ton may be any of three." if any(map(is_bare_ton, set(unknown))) else ""
        raise _unknown(table.file, column["unit_column"], unknown, "units", f"{why} {fix}".strip())
    return tonnes


def _materials(
    table: TextTable,
    keys: Register,
    column: dict[str, str],
    has_waste: pd.Series,
    known: Collection[str] | None,
) -> pd.Series | str:
    """Each row's material, or a blank to leave it out."""
    names = dict.fromkeys(filter(None, [keys.material, *keys.materials.values()]))
    key = "registers.material" if keys.material else "registers.materials"
    raise_some(
        Problem(STUDY_FILE, f"'{name}' is not a material.", suggest(name, known), column=key)
        for name in names
        if known is not None and name not in known
    )
    if keys.material:
        return keys.material
    codes = _texts(table, column["material_column"])
    own = codes.unique() if known is None else known
    materials = codes.map({name: name for name in own} | keys.materials)
    if len(unknown := codes[has_waste & materials.isna()]):
        fix = 'Give each a material in the table materials of its register, or "" to leave it out.'
        raise _unknown(table.file, column["material_column"], unknown, "waste codes", fix)
    return materials


def _unknown(file: str, column: str, cells: pd.Series, kind: str, fix: str) -> InputError:
    found = (f"'{code}' ({counted(rows, 'row')})" for code, rows in cells.value_counts().items())
    message = f"These {kind} are unknown: {listing(found, most=_MOST_LISTED)}."
    return InputError([Problem(file, message, fix, int(cells.index[0]), column)])


def _periods(
    table: TextTable, keys: Register, column: dict[str, str], has_waste: pd.Series, last: int
) -> pd.Series | float:
    if not keys.period:
        return np.nan
    name = column["period"]
    values, problems = parse_columns(replace(table, cells=table.cells[has_waste]), [name])
    raise_some(problems)
    periods = values[name] - (keys.first_year - 1 if keys.first_year else 0)
    if len(unknown := _texts(table, name)[periods.index[~periods.isin(range(1, last + 1))]]):
        fix = (
            f"The study has {counted(last, 'period')}. If these are years, say which is period 1 "
            "in first_year, and leave any others out with where."
        )
        raise _unknown(table.file, name, unknown, "periods", fix)
    return periods


def _sites(
    table: TextTable, keys: Register, column: dict[str, str]
) -> tuple[pd.DataFrame, list[Note]]:
    """Each site with the first name and the first place that its rows give."""
    rows = pd.DataFrame({"site": _texts(table, column["site"])})
    rows["name"] = _texts(table, column["name"]).replace("", None) if keys.name else None
    lonlat = _places(table, keys, column)
    lonlat[np.isnan(lonlat).any(axis=1)] = np.nan
    rows[["lon", "lat"]] = lonlat
    first = rows.groupby("site", sort=False).transform("first")
    apart_m = plane.distance_m(
        plane.project(lonlat), plane.project(first[["lon", "lat"]].to_numpy())
    )
    notes = []
    if len(moved := rows["site"][apart_m > _APART_M].unique()):
        text = (
            f"{table.file} gives places over {_APART_M} m apart to {counted(len(moved), 'site')}, "
            f"and the first was taken: {listing(moved)}. Give the right one in the table sites."
        )
        notes.append(Note("warning", text))
    sites = first.assign(site=rows["site"]).drop_duplicates("site")
    return sites.assign(name=sites["name"].fillna("")), notes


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
        raise_some(problems)
        return np.array(values, dtype=float)
    if hasattr(table.cells, "crs"):
        return shape_places(to_wgs84(table.cells, table.file, keys.crs, "crs").geometry, table.file)
    return np.full((len(table.cells), 2), np.nan)


def _account(
    file: str, rows: pd.DataFrame, is_wanted: pd.Series, kept: pd.DataFrame, sums: int
) -> str:
    """What became of every row."""

    def size(some: pd.DataFrame) -> str:
        return f"{counted(len(some), 'row')} ({some['tonnes'].clip(lower=0).sum():,.1f} t)"

    has_waste = rows["amount"] > 0
    left_out = {
        "by where": rows[~is_wanted],
        "by their waste code": rows[is_wanted & has_waste & (rows["material"] == "")],
        "with no waste": rows[is_wanted & ~has_waste],
    }
    text = (
        f"{file}: of {size(rows)}, kept {size(kept)} at {counted(kept['site'].nunique(), 'site')}."
    )
    if sums < len(kept):
        added = kept[kept.duplicated(["site", "material", "period"], keep=False)]
        text += f" Added up {size(added)} into {len(added) - len(kept) + sums:,}."
    reasons = [f"{size(some)} {why}" for why, some in left_out.items() if len(some)]
    return text + (f" Left out {', '.join(reasons)}." if reasons else " Left out none.")
