"""Reading one register: its rows filtered, converted to tonnes and added up by site."""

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
from geodata.roads.osm_tags import RAIL, ROAD
from planner.study.columns import LARGEST
from planner.study.registers import manifest_sites, plants
from planner.study.registers.table import Codes, RegisterTable, open_register, tonnes_each
from planner.study.registers.totals_and_years import one_year, row_periods, total_rows, used_periods
from planner.study.settings import Register, Settings
from planner.study.site_locations import as_degrees, shape_places
from planner.study.study import RECEIVERS

SUPPLY_KEY = ["site", "material", "period"]
SHIPMENT_KEY = ["from", "to", "material", "mode"]
_MODES = (ROAD, RAIL, "water")
# What stands in for an id that is not known, and what a spreadsheet makes of a long one.
_NO_ID = re.compile(r"(?i)\W*|#?n/a|null|none|nan|unknown|confidential|\d[.,]\d+e\+\d+")


@dataclass(frozen=True)
class RegisterData:
    """The tables that one register gives, each indexed by its first row there.

    Attributes:
        sites: Each name and place that it gives to an id, with the number of `manifests` that do
            so, and whether it `receives` in those.
        unused_ids: The same for the permits' ids in manifests that were left out, which help to
            tell a mistyped id from the right one.
        shipments: Those of its latest period, if it lists any.
        plants: The facilities of that period, if it gives any.
        periods: Those that it reports, in order. The first may lie before period 1.
        year: The one year that it is of, if it tells.
    """

    keys: Register
    sites: pd.DataFrame
    unused_ids: pd.DataFrame
    supply: pd.DataFrame
    shipments: pd.DataFrame
    plants: pd.DataFrame
    periods: list[int]
    year: int | None
    warnings: list[str]
    account: str


def read_register(
    source: Source, keys: Register, settings: Settings, known: Mapping[str, Collection[str]]
) -> RegisterData:
    """Read a register.

    `known` has the study's `materials` and `technologies` if they could be read, and the `sites`
    that have a place.
    """
    table = open_register(source, keys, settings)
    is_wanted, filter_warnings = filter_rows(table.text, keys.where or {})
    rows, warnings = _amounts(table, is_wanted)
    rows["capacity"], capacity_warnings = plants.capacities(table, is_wanted)
    has_waste = is_wanted & ((rows["amount"] > 0) | (keys.lists_plants & (rows["capacity"] > 0)))
    kinds = Codes(table, known.get("technologies"), "technology")
    codes = kinds if keys.lists_plants else Codes(table, known.get("materials"))
    rows["code"], rows["mode"] = codes.cells, ROAD
    rows["period"] = row_periods(table, is_wanted, has_waste)
    periods = used_periods(table, rows)
    left_out = {
        "by where": ~is_wanted,
        "by their year": has_waste & rows["period"].notna() & ~rows["period"].isin(periods),
    }
    by_code = f"by their {codes.noun}"
    left_out[by_code] = has_waste & ~left_out["by their year"] & codes.is_left_out()
    left_out["with no waste"] = is_wanted & ~has_waste
    is_kept = has_waste & ~left_out["by their year"] & ~left_out[by_code]
    if keys.to:
        rows["to"] = table.texts(table.column["to"]).replace(keys.ids)
    problems: list[Problem] = []
    with collecting(problems):
        rows["tonnes"] = rows["amount"] * tonnes_each(table, is_kept)
        totals = rows.index.isin(total_rows(table, rows[is_kept]))
        left_out["as totals of other rows"] = pd.Series(totals, rows.index)
        is_kept &= ~totals
    with collecting(problems):
        codes.require_known(is_kept)
    with collecting(problems):
        _require_ids(table, is_kept, "site")
    if keys.to:
        with collecting(problems):
            _require_ids(table, is_kept, "to")
        with collecting(problems):
            kinds.require_known(is_kept & keys.gives_plants)
        with collecting(problems):
            rows["mode"] = _modes(table, is_kept)
    if problems:
        raise InputError(problems)
    if not is_kept.any():
        fix = "Check amount, where, materials and first_year."
        raise InputError([Problem(table.file, "None of its rows has any waste.", fix)])
    sites, notes = _sites(table, rows[is_kept], known["sites"])
    unused_ids = _unused_ids(table, rows[~is_kept]) if keys.to else sites[:0]
    has_receiver = rows["to"] != "" if keys.to else is_kept
    rows["site"] = sites["site"][~sites["receives"]]
    rows["to"] = sites["site"][sites["receives"]].rename(lambda row: row - RECEIVERS)
    kept = rows[is_kept]
    year = one_year(table, kept)
    parts = codes.split(kept)
    used = parts[parts["material"] != ""]
    latest = used[used["period"] == used["period"].max()] if keys.period else used
    supply = added_up(used[:0] if keys.lists_plants else used)
    shipments = latest[latest["to"].notna()]
    if keys.to:
        received = kinds.split(
            shipments.drop(columns=["material", "share"]).assign(code=kinds.cells)
        )
        is_plant = (received["material"] != "") & has_receiver[received.index]
        received = received[is_plant].assign(site=lambda rows: rows["to"])
    else:
        received = latest if keys.lists_plants else latest[:0]
    facilities = plants.plants_of(table, received.rename(columns={"material": "technology"}))
    shipments = added_up(shipments.rename(columns={"site": "from"}), SHIPMENT_KEY)
    warnings += [*capacity_warnings, *table.text.warnings, *filter_warnings]
    account = _account(table.file, rows, parts, left_out)
    account += codes.account(rows[is_kept | left_out[by_code]]) + "".join(notes)
    account += _shipments_account(keys, latest, shipments) if keys.to else ""
    if keys.gives_plants:
        account += f" It lists {counted(len(facilities), 'plant')}."
    entry = ["site", "name", "lon", "lat", "receives"]
    counts = sites.groupby(entry, dropna=False)["site"].transform("size") * bool(keys.to)
    sites = sites.assign(manifests=counts).drop_duplicates(entry)
    return RegisterData(
        keys, sites, unused_ids, supply, shipments, facilities, periods, year, warnings, account
    )


def added_up(rows: pd.DataFrame, key: list[str] = SUPPLY_KEY) -> pd.DataFrame:
    """Return the first row of each key, with the tonnes of all of them."""
    tonnes = rows.groupby(key, dropna=False, sort=False)["tonnes"].transform("sum")
    return rows[key].assign(tonnes=tonnes.to_numpy()).drop_duplicates(key)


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
    if len(blank := amount.index[amount.isna()]) and not table.keys.lists_plants:
        text = f"{table.file}, column {name}: no amount in {counted(len(blank), 'row')}"
        warnings.append(f"{text} ({listing(blank)}), so nothing is planned for them.")
    others = parse_amounts(table.part(~is_wanted), name)[0]
    site = table.texts(table.column["site"])
    for part in table.more_ids:
        site = site + "-" + table.texts(part)
    rows = {"site": site.replace(table.keys.ids), "amount": pd.concat([amount, others])}
    return pd.DataFrame(rows, table.cells.index), warnings


def _modes(table: RegisterTable, is_kept: pd.Series) -> pd.Series:
    """Return each shipment's mode. A cell that is blank, or one of `_MODES`, needs no entry."""
    codes = Codes(table, [*_MODES, *table.keys.modes.values(), table.keys.mode or ROAD], "mode")
    listed = {code: next(iter(shares)) for code, shares in codes.shares.items()}
    words = codes.cells.str.lower().replace("", ROAD)
    modes = codes.cells.map(listed).astype(object).fillna(words.where(words.isin(_MODES)))
    if len(unknown := codes.cells[is_kept & modes.isna()]):
        fix = 'Give each a mode in its register: modes = { "TC*" = "rail", "*" = "road" }.'
        raise table.unknown(table.column["mode_column"], unknown, "modes", fix)
    return modes.fillna(ROAD).str.lower()


def _require_ids(table: RegisterTable, is_kept: pd.Series, role: str) -> None:
    ids = table.texts(name := table.column[role])[is_kept].replace(table.keys.ids)
    if lon := table.column.get("to_lon") if role == "to" else None:
        ids = ids[(ids != "") | (table.texts(lon)[is_kept] == "")]  # Its place stands for it.
    unclear = "'{}' is no id, and may stand for several producers."
    fix = "Fill it in, or leave such rows out with where."
    raise_if_any(
        Problem(table.file, unclear.format(site) if site else "The id is blank.", fix, row, name)
        for row, site in ids[ids.isin(list(filter(_NO_ID.fullmatch, ids.unique())))].items()
    )


def _sites(
    table: RegisterTable, rows: pd.DataFrame, placed: Collection[str]
) -> tuple[pd.DataFrame, list[str]]:
    """Return the site of each row and of each receiver, and sentences on any ids made up."""
    keys, column, cells = table.keys, table.column, table.part(rows.index)

    def ends(ids: pd.Series, name: str, lonlat: np.ndarray) -> pd.DataFrame:
        # Manifests write 0 where they have no place.
        lonlat[np.isnan(lonlat).any(axis=1) | (bool(keys.to) & ~lonlat.any(axis=1))] = np.nan
        names = table.texts(column[name]).replace("", None) if name in column else None
        ids = ids.mask(ids != "", (keys.id_prefix or "") + ids)
        return pd.DataFrame({"site": ids}).assign(name=names, lon=lonlat[:, 0], lat=lonlat[:, 1])

    sites = ends(rows["site"], "name", _places(cells, keys, column)).assign(receives=False)
    if not keys.to:
        return sites, []
    if table.more_ids:  # A row that names only the firm is where all its other rows are.
        firm = table.texts(column["site"])[rows.index]
        places = sites[["lon", "lat"]].groupby(firm)
        is_bare = rows["site"].str.rstrip("-") == firm
        sites = sites.fillna(
            places.transform("first")[is_bare & (places["lon"].transform("nunique") == 1)]
        )
    nowhere = np.full((len(rows), 2), np.nan)
    lonlat = _degrees(cells, column["to_lon"], column["to_lat"]) if keys.to_lon else nowhere
    receivers = ends(rows["to"], "to_name", lonlat).assign(receives=True)
    receivers.index += RECEIVERS
    sites, notes = manifest_sites.told_apart(pd.concat([sites, receivers]), placed)
    raise_if_any(
        Problem(table.file, "The id is blank.", "Fill it in.", row % RECEIVERS, column["to"])
        for row in sites.index[sites["site"] == ""]
    )
    return sites, notes


def _unused_ids(table: RegisterTable, rows: pd.DataFrame) -> pd.DataFrame:
    """Count the manifests among `rows` by permit's id, name and place. No fault in them matters."""
    ends = []
    for role, prefix in (("site", ""), ("to", "to_")):
        end = pd.DataFrame({"site": rows[role], "receives": role == "to"})
        for key in ("name", "lon", "lat"):
            name = table.column.get(prefix + key)
            end[key] = table.texts(name)[rows.index] if name else None
        ends.append(end[end["site"] != ""])
    found = pd.concat(ends).value_counts(dropna=False, sort=False).reset_index(name="manifests")
    found["site"] = (table.keys.id_prefix or "") + found["site"]
    for axis, most in (("lon", 180), ("lat", 90)):
        degrees = pd.to_numeric(found[axis], errors="coerce").astype(float)
        found[axis] = degrees.where(degrees.abs().between(0, most, inclusive="neither"))
    return found[manifest_sites.are_permits(found["site"])]


def _places(table: TextTable, keys: Register, column: dict[str, str]) -> np.ndarray:
    if keys.x and keys.crs:
        return as_degrees(table, column["x"], column["y"], keys.crs, "registers.crs")
    if keys.lon:
        return _degrees(table, column["lon"], column["lat"])
    if hasattr(table.cells, "crs"):
        return shape_places(to_wgs84(table.cells, table.file, keys.crs, "crs").geometry, table.file)
    return np.full((len(table.cells), 2), np.nan)


def _degrees(table: TextTable, lon: str, lat: str) -> np.ndarray:
    axes = {lon: "lon", lat: "lat"}
    values, problems = parse_columns(table, list(axes), axes)
    fix = "Give WGS84 degrees, or name the columns in x and y and set crs."
    problems += [
        Problem(table.file, f"{value:.10g} is out of range.", fix, row, name)
        for name, most in zip(axes, (180, 90), strict=True)
        for row, value in values[name][values[name].abs() > most].items()
    ]
    raise_if_any(problems)
    return np.array(values, dtype=float)


def _shipments_account(keys: Register, latest: pd.DataFrame, shipments: pd.DataFrame) -> str:
    """Say which of the rows that were kept, of which these are the `latest`, became shipments."""
    when = f" of {keys.year_of(int(latest['period'].max()))}" if keys.period and len(latest) else ""
    receivers = counted(shipments["to"].nunique(), "receiver")
    return f" The shipments{when} are {shipments['tonnes'].sum():,.1f} t to {receivers}."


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
