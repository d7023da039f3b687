"""Merging registers into a study: matching producers' ids, and filling unreported periods."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geodata import mercator
from geodata.errors import InputError, Problem, collecting, raise_if_any
from geodata.inputs.sources import Source, local_source
from geodata.inputs.url_redaction import is_url
from geodata.messages import listing
from planner.study import expand, size_limits
from planner.study.columns import TABLES
from planner.study.registers.producers import SUPPLY_KEY, RegisterData, added_up, read_register
from planner.study.settings import Settings
from planner.study.study import ROWS_PER_REGISTER, Study

# Rows that lie farther apart than this do not mean the same place.
_APART_M = 500
# A number that any list may have given out, unlike a permit's.
_SERIAL = re.compile(r"\D{0,2}\d{1,5}")
_PREFIX_FIX = 'If they are two, give one register an id_prefix, such as "north-".'
_CASE = [*expand.NODE, "period", "scenario"]


def with_registers(study: Study, fetch: Callable[[str], Source], unread: Collection[str]) -> Study:
    """Return the study with its registers' sites and supply, and their warnings and accounts.

    `fetch` gives the file at a URL. The tables in `unread` cannot be consulted.
    """
    materials = None if "materials" in unread else study.materials["material"].tolist()
    problems: list[Problem] = []
    registers = []
    for number, keys in enumerate(study.settings.registers, start=1):
        with collecting(problems):
            if is_url(keys.file):
                source = fetch(keys.file)
            else:
                source = local_source(study.folder, keys.file, "registers.file")
            register = read_register(source, keys, study.settings, materials)
            size_limits.require_rows("sites", register.sites["site"].nunique(), source.name)
            register.sites.index += number * ROWS_PER_REGISTER
            register.supply.index += number * ROWS_PER_REGISTER
            registers.append(register)
    if problems:
        raise InputError(problems)
    warnings = (*study.warnings, *(text for register in registers for text in register.warnings))
    accounts = [register.account for register in registers]
    listed = pd.concat([register.sites for register in registers])
    if canonical := canonical_ids(study, listed):
        pairs = listing(f"'{other}' as '{site}'" for other, site in canonical.items())
        accounts.append(f"Ids spelt in two ways at one place were read as one: {pairs}.")
        listed = _renamed(listed, canonical)
        registers = [replace(r, supply=added_up(_renamed(r.supply, canonical))) for r in registers]
    first = listed.groupby("site", sort=False).transform("first").assign(site=listed["site"])
    first = first.drop_duplicates("site").fillna({"name": ""})
    supply = study.supply
    for register in registers:
        rows, gaps = in_all_periods(register, registers, study.settings)
        rows = _as_rows("supply", rows.assign(pickups=register.keys.pickups))
        supply = _with_supply(study, supply, rows)
        accounts += gaps
    sites = _with_sites(study.sites, _as_rows("sites", first))
    return replace(study, sites=sites, supply=supply, warnings=warnings, accounts=tuple(accounts))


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


def canonical_ids(study: Study, listed: pd.DataFrame) -> dict[str, str]:
    """Map each id that is also written in another way at one place to its first spelling.

    `listed` has each `site`, `name`, `lon` and `lat` that the registers give, indexed by row.

    Raises:
        InputError: if one id may be two producers, or two ids may be one.
    """
    listed = listed.assign(row=listed.index).reset_index(drop=True)
    sites = study.sites.assign(row=study.sites.index)[list(listed)]
    groups = listed.groupby("site", sort=False)
    first = groups.first().reset_index()
    problems = [*_shared_ids(study, listed, sites), *_taken_by_plants(study, first, sites)]
    # A producer's row in `sites` may move it, so only the registers' places are evidence.
    ids = pd.concat([first, sites[~sites["site"].isin(first["site"])].assign(lon=np.nan)])
    ids = ids.assign(key=ids["site"].map(normalized_id)).reset_index(drop=True)
    ids = ids[ids["key"].duplicated(keep=False)]
    canonical, known = {}, set(sites["site"])
    for entry, other, metres in _pairs(ids, ids.drop_duplicates("key"), "key"):
        if entry.site == other.site or {entry.site, other.site} <= known or metres > _APART_M:
            continue
        if metres <= _APART_M:
            kept, lost = (entry, other) if entry.site in known else (other, entry)
            canonical[lost.site] = kept.site
            continue
        message = f"'{entry.site}' is nearly the id '{other.site}' of {_place(study, other)}."
        table = study.names.phrase("sites")
        fix = f"If they are one site, write them alike. If they are two, list both in {table}."
        problems.append(study.names.problem("sites", entry.row, None, message, fix))
    raise_if_any(problems)
    return {site: canonical.get(kept, kept) for site, kept in canonical.items()}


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


def _shared_ids(study: Study, listed: pd.DataFrame, sites: pd.DataFrame) -> Iterator[Problem]:
    """Yield the ids whose rows lie apart, or have unlike names and no place to settle it."""
    listed = listed[listed["site"].duplicated(keep=False)]
    placed = set(sites["site"][sites["lon"].notna()])
    # The row to compare with is the first that has a place.
    first = listed.sort_values("lon", key=pd.isna, kind="stable").drop_duplicates("site")
    reported = set()
    for producer, other, metres in _pairs(listed, first, "site"):
        is_one_file = producer.row // ROWS_PER_REGISTER == other.row // ROWS_PER_REGISTER
        is_serial = _SERIAL.fullmatch(producer.site)
        are_alike = _are_alike(producer.name, other.name)
        may_move = is_one_file or not is_serial or are_alike
        fix = "If they are two, name more columns in site, to tell them apart."
        fix = fix if is_one_file else _PREFIX_FIX
        if metres > _APART_M and not (producer.site in placed and may_move):
            message = f"lies {metres / 1000:,.1f} km from its place in"
            if may_move:
                fix += f" If they are one, give its place in {study.names.phrase('sites')}."
        elif np.isnan(metres) and is_serial and are_alike is False:
            message = f"is '{producer.name}' here, but '{other.name}' in"
            fix += " If they are one, remove the key name."
        else:
            continue
        if producer.site not in reported:
            reported.add(producer.site)
            message = f"The producer '{producer.site}' {message} {_place(study, other)}."
            yield study.names.problem("sites", producer.row, None, message, fix)


def _taken_by_plants(study: Study, first: pd.DataFrame, sites: pd.DataFrame) -> Iterator[Problem]:
    """Yield the user's numbered plants that would take over a producer of the same number."""
    named = study.facilities["site"]
    # Where a facility has no site, any of the user's sites may be meant as a plot.
    plants = sites[sites["site"].isin(named) | (named == "").any()]
    for plant, other, metres in _pairs(plants, first, "site"):
        are_alike = _are_alike(plant.name, other.name)
        is_other = not are_alike if metres > _APART_M else np.isnan(metres) and are_alike is False
        if is_other and _SERIAL.fullmatch(plant.site):
            elsewhere = _place(study, other)
            message = f"'{plant.site}' is also the id of a producer elsewhere: {elsewhere}."
            fix = f"{_PREFIX_FIX} If they are one, give it the register's name or place."
            yield study.names.problem("sites", plant.row, "site", message, fix)


def _pairs(rows: pd.DataFrame, others: pd.DataFrame, key: str) -> Iterator[tuple[Any, Any, float]]:
    """Pair each row with the other of its key, and the metres between them, which may be NaN."""
    rows = rows[rows[key].isin(others[key])]
    others = others.set_index(key, drop=False).loc[rows[key]]
    places = (mercator.project(side[["lon", "lat"]].to_numpy(float)) for side in (rows, others))
    metres = mercator.distance_m(*places)
    return zip(rows.itertuples(), others.itertuples(), metres.tolist(), strict=True)


def _place(study: Study, site: Any) -> str:
    return study.names.rows("sites", [site.row])


def normalized_id(site: str) -> str:
    """Strip an id of case, punctuation and leading zeros. `1-11` and `11-1` stay apart."""
    runs = re.findall(r"[^\W\d_]+|\d+", site.casefold().removesuffix(".0"))
    return " ".join(run.lstrip("0") or "0" for run in runs) or site


def _are_alike(name: object, other: object) -> bool | None:
    """Whether one name has most of the other's words, or None if either is missing."""
    words = [set(re.findall(r"\w+", n.casefold())) for n in (name, other) if isinstance(n, str)]
    if len(words) < 2 or not all(words):
        return None
    return 2 * len(words[0] & words[1]) > min(map(len, words))


def _renamed(rows: pd.DataFrame, ids: Mapping[str, str]) -> pd.DataFrame:
    return rows.assign(site=[ids.get(site, site) for site in rows["site"]])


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
