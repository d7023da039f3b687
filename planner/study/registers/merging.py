"""Merging registers into a study's tables, and filling the periods that they do not report."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from geodata.errors import InputError, Problem, collecting
from geodata.inputs.sources import Source, local_source
from geodata.inputs.url_redaction import is_url
from geodata.messages import listing
from planner.study import expand, size_limits
from planner.study.columns import TABLES
from planner.study.registers import manifest_sites, plants
from planner.study.registers.ids import canonical_ids, mistyped_id_warnings
from planner.study.registers.producers import (
    SHIPMENT_KEY,
    SUPPLY_KEY,
    RegisterData,
    added_up,
    read_register,
)
from planner.study.settings import Settings
from planner.study.study import ROWS_PER_REGISTER, Study

_CASE = [*expand.NODE, "period", "scenario"]


def with_registers(study: Study, fetch: Callable[[str], Source], unread: Collection[str]) -> Study:
    """Return the study with its registers' rows in its tables, and their warnings and accounts.

    `fetch` gives the file at a URL. The tables in `unread` cannot be consulted.
    """
    placed = set(study.sites["site"][study.sites["lon"].notna()])
    known: dict[str, Collection[str]] = {"sites": placed}
    for name in {"materials", "technologies"}.difference(unread):
        known[name] = study.table(name)[TABLES[name].key[0]].tolist()
    problems: list[Problem] = []
    registers = []
    for number, keys in enumerate(study.settings.registers, start=1):
        with collecting(problems):
            if is_url(keys.file):
                source = fetch(keys.file)
            else:
                source = local_source(study.folder, keys.file, "registers.file")
            register = read_register(source, keys, study.settings, known)
            size_limits.require_rows("sites", register.sites["site"].nunique(), source.name)
            for rows in (register.sites, register.supply, register.shipments, register.plants):
                rows.index += number * ROWS_PER_REGISTER
            registers.append(register)
    if problems:
        raise InputError(problems)
    warnings = [*study.warnings, *(text for register in registers for text in register.warnings)]
    accounts = [register.account for register in registers]
    as_written = pd.concat([register.sites for register in registers])
    listed, strays = manifest_sites.at_one_place(as_written, placed)
    listed = listed[["site", "name", "lon", "lat"]]
    if canonical := canonical_ids(study, listed):
        pairs = listing(f"'{other}' as '{site}'" for other, site in canonical.items())
        accounts.append(f"Ids spelt in two ways at one place were read as one: {pairs}.")
        listed, as_written = _renamed(listed, canonical), _renamed(as_written, canonical)
        registers = [_respelt(register, canonical) for register in registers]
    warnings += [*strays, *mistyped_id_warnings(study, registers, as_written)]
    first = listed.groupby("site", sort=False).transform("first").assign(site=listed["site"])
    first = first.drop_duplicates("site").fillna({"name": ""})
    study = _with_plants_and_shipments(study, registers)
    registers = _without_other_waste(study, registers, accounts, warnings)
    supply = study.supply
    for register in (register for register in registers if len(register.supply)):
        rows, gaps = in_all_periods(register, registers, study.settings)
        rows = _as_rows("supply", rows.assign(pickups=register.keys.pickups))
        supply = _with_supply(study, supply, rows)
        accounts += gaps
    sites = _with_sites(study.sites, _as_rows("sites", first))
    study = replace(study, warnings=tuple(warnings), accounts=tuple(accounts))
    return replace(study, sites=sites, supply=supply)


def in_all_periods(
    register: RegisterData, registers: Sequence[RegisterData], settings: Settings
) -> tuple[pd.DataFrame, list[str]]:
    """Return a register's supply, with each year growing on until another is reported.

    That may be in another of the `registers`, if each holds some years of the same producers.
    A sentence names any years that were filled so.
    """
    alike = [other for other in registers if other is not register and _overlap(register, other)]
    if not register.periods:
        _require_same_year(register, alike)
        return register.supply, []
    keys, supply = register.keys, register.supply
    first, last = register.periods[0], register.periods[-1]
    dated = [other.periods for other in alike if other.periods]
    if keys.has_years and first > 1 and not any(periods[0] < first for periods in dated):
        year = keys.year_of(first)
        message = f"It starts in {year}, so earlier periods would have no waste."
        fix = f"Write first_year = {year}, or give such producers in the table supply."
        raise InputError([Problem(keys.label, message, fix)])
    end = min((p[0] for p in dated if p[0] > first and p[-1] > last), default=None)
    parts = [supply[supply["period"] >= 1].assign(base_period=1)]
    skipped = [p for p in range(max(first, 1), end or last) if p not in register.periods]
    # Of numbered periods, such as months, one without rows may really have no waste.
    skipped = skipped if keys.has_years else []
    for period in skipped:
        base = max(reported for reported in register.periods if reported < period)
        rows = supply[supply["period"] == base]
        tonnes = rows["tonnes"] * (1 + settings.growth) ** (period - base)
        parts.append(rows.assign(period=period, tonnes=tonnes, base_period=1))
    if end is None:
        parts = _going_on(pd.concat(parts), supply[supply["period"] == last], last)
        skipped += range(max(last + 1, 1), settings.periods + 1)
    text = (
        f"{keys.label} has no rows for {listing(map(keys.year_of, skipped))}. "
        "Each goes on from the latest before it, with the study's growth."
    )
    return pd.concat(parts), [text] if skipped else []


def _with_plants_and_shipments(study: Study, registers: Sequence[RegisterData]) -> Study:
    """Add the registers' shipments and facilities. A site's plants come from the first with any."""
    if shipped := [_as_rows("shipments", r.shipments) for r in registers if r.keys.to]:
        study = replace(study, shipments=pd.concat([study.shipments, *shipped]))
    if not study.settings.has_registered_plants:
        return study
    given = pd.concat([register.plants for register in registers if register.keys.gives_plants])
    number = pd.Series(given.index // ROWS_PER_REGISTER, given.index)
    facilities, added = plants.amended(
        study, given[number == number.groupby(given["site"]).transform("min")]
    )
    return replace(study, facilities=pd.concat([facilities, _as_rows("facilities", added)]))


def _without_other_waste(
    study: Study, registers: Sequence[RegisterData], accounts: list[str], warnings: list[str]
) -> list[RegisterData]:
    """Take out of manifests' supply what plants send on, and what is supplied otherwise.

    This adds to `accounts` and `warnings`.
    """
    sites, result = study.facilities["site"], []
    # A mere candidate does not stand today, so its site's waste arises there.
    receivers = {site for other in registers if other.keys.to for site in other.shipments["to"]}
    standing = set(sites[(study.facilities["status"] == "open") | sites.isin(receivers)])
    listed = {site for other in registers if not other.keys.to for site in other.supply["site"]}
    typed = set(study.supply["site"])
    for register in registers:
        keys, rows = register.keys, register.supply
        if not keys.to:
            result.append(register)
            continue
        senders = set(rows["site"]) - standing
        twice = sorted(senders & (listed | typed))
        if twice and not keys.supply:
            message = f"These senders have other supply too: {listing(map(repr, twice))}."
            fix = (
                'If that is the same waste, give the register supply = "where missing". '
                'If it is not, write supply = "added".'
            )
            if listed.intersection(twice):
                raise InputError([Problem(keys.label, message, fix)])
            warnings.append(f"{keys.label}: {message} Their shipments were added to it. {fix}")
        unwanted = {"none": senders, "where missing": set(twice)}.get(keys.supply or "", set())
        for why, some in (("have a facility", standing), ("the key supply leaves out", unwanted)):
            if tonnes := rows["tonnes"][rows["site"].isin(some)].sum():
                accounts.append(
                    f"{keys.label}: {tonnes:,.1f} t are no supply, being from senders that {why}."
                )
        result.append(replace(register, supply=rows[rows["site"].isin(senders - unwanted)]))
    return result


def _going_on(dated: pd.DataFrame, latest: pd.DataFrame, last: int) -> list[pd.DataFrame]:
    """Make the latest rows apply to all periods, so that a sweep of growth or periods holds."""
    dated = dated[dated["period"] < last]
    none = [latest.assign(period=period, tonnes=0.0, base_period=1) for period in range(1, last)]
    earlier = pd.concat([dated, *none]).drop_duplicates(SUPPLY_KEY)
    return [earlier, latest.assign(period=np.nan, base_period=last)]


def _overlap(register: RegisterData, other: RegisterData) -> bool:
    return not register.supply[expand.NODE].drop_duplicates().merge(other.supply[expand.NODE]).empty


def _require_same_year(register: RegisterData, alike: Sequence[RegisterData]) -> None:
    for other in alike:
        if register.year and other.year and other.year != register.year:
            message = (
                f"It is of {register.year}, and {other.keys.label} gives the same producers' "
                f"waste of {other.year}. Both years would be added up into one period."
            )
            fix = (
                "Keep one of them. Or give each periods_covered: the number of such registers "
                "for their mean, or 1 for their sum."
            )
            raise InputError([Problem(register.keys.label, message, fix)])


def _renamed(rows: pd.DataFrame, ids: Mapping[str, str]) -> pd.DataFrame:
    columns = (name for name in ("site", "from", "to") if name in rows)
    return rows.assign(**{name: rows[name].replace(ids) for name in columns})


def _respelt(register: RegisterData, ids: Mapping[str, str]) -> RegisterData:
    return replace(
        register,
        sites=_renamed(register.sites, ids),
        unused_ids=_renamed(register.unused_ids, ids),
        supply=added_up(_renamed(register.supply, ids)),
        shipments=added_up(_renamed(register.shipments, ids), SHIPMENT_KEY),
        plants=_renamed(register.plants, ids),
    )


def _as_rows(table: str, rows: pd.DataFrame) -> pd.DataFrame:
    columns = {}
    for column in TABLES[table].columns:
        dtype = {"text": object, "flag": bool}.get(column.kind, float)
        columns[column.name] = pd.Series(rows.get(column.name, column.default), rows.index, dtype)
    return pd.DataFrame(columns)


def _with_sites(sites: pd.DataFrame, listed: pd.DataFrame) -> pd.DataFrame:
    """Add the listed sites. One that the study has takes only the name and place it lacks."""
    known = listed.set_index("site").reindex(sites["site"]).set_axis(sites.index)
    sites = sites.assign(name=sites["name"].mask(sites["name"] == "", known["name"].fillna("")))
    unplaced = sites["lon"].isna() & sites["lat"].isna()
    sites.loc[unplaced, ["lon", "lat"]] = known.loc[unplaced, ["lon", "lat"]]
    return pd.concat([sites, listed[~listed["site"].isin(sites["site"])]])


def _with_supply(study: Study, supply: pd.DataFrame, listed: pd.DataFrame) -> pd.DataFrame:
    """Add up both tables' tonnes, so that a row for one period does not replace one for all."""
    if supply.duplicated(_CASE).any():  # Adding would hide this problem.
        return pd.concat([supply, listed])
    nodes = [pd.MultiIndex.from_frame(rows[expand.NODE]) for rows in (supply, listed)]
    meets = [nodes[0].isin(nodes[1]), nodes[1].isin(nodes[0])]
    parts = [supply[meets[0]], listed[meets[1]]]
    both = pd.concat(parts)
    is_plain = (both["scenario"] == "") & (both["base_period"] == 1)
    if both[["period", "growth"]].notna().any(axis=None) or not is_plain.all():
        both = pd.concat([_spelt_out(study, part) for part in parts])
    both["tonnes"] = both.groupby(_CASE, dropna=False)["tonnes"].transform("sum")
    return pd.concat([supply[~meets[0]], both.drop_duplicates(_CASE), listed[~meets[1]]])


def _spelt_out(study: Study, supply: pd.DataFrame) -> pd.DataFrame:
    """Expand supply to a row for each period and scenario."""
    rows = expand.supply(replace(study, supply=supply)).to_pandas().set_index("row")
    return rows[supply.columns].rename_axis(None).astype(supply.dtypes)
