"""Checks that each id of the registers stands for one site, and each site has one id."""

import json
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from geodata import mercator
from geodata.errors import InputError, Problem, raise_if_any
from geodata.messages import listing
from planner.study.registers import manifest_sites
from planner.study.registers.manifest_sites import APART_M, SERIAL
from planner.study.registers.producers import RegisterData
from planner.study.study import ROWS_PER_REGISTER, Study

_PREFIX_FIX = 'If they are two, give one register an id_prefix, such as "north-".'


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
        if entry.site == other.site or {entry.site, other.site} <= known or metres > APART_M:
            continue
        if metres <= APART_M:
            kept, lost = (entry, other) if entry.site in known else (other, entry)
            canonical[lost.site] = kept.site
            continue
        message = f"'{entry.site}' is nearly the id '{other.site}' of {_place(study, other)}."
        table = study.names.phrase("sites")
        fix = f"If they are one site, write them alike. If they are two, list both in {table}."
        problems.append(study.names.problem("sites", entry.row, None, message, fix))
    raise_if_any(problems)
    return {site: canonical.get(kept, kept) for site, kept in canonical.items()}


def mistyped_id_warnings(
    study: Study, registers: Sequence[RegisterData], listed: pd.DataFrame
) -> Iterator[str]:
    """Point out the ids in manifests that look mistyped. Refuse those that would become plants."""
    if not listed["manifests"].any():
        return
    study_sites = study.sites[["site", "name", "lon", "lat"]].assign(manifests=0, receives=False)
    unused = (register.unused_ids for register in registers if len(register.unused_ids))
    listed = pd.concat([listed, study_sites, *unused], ignore_index=True)
    known = set(listed["site"][listed["manifests"] == 0])
    mistyped = manifest_sites.mistyped_ids(listed, known)
    for register in (register for register in registers if register.keys.to):
        keys, ids = register.keys, register.sites["site"]
        # An id that the user has given as the right one is in no doubt.
        right = known | {(keys.id_prefix or "") + site for site in keys.ids.values()}
        if found := {
            site: mistyped[site] for site in ids if site in mistyped and site not in right
        }:
            message = f"These ids look mistyped: {listing(map(repr, found), most=20)}."
            fix = (
                f"If they are, give its register ids = {_as_toml(found, keys.id_prefix or '')}. "
                f"If one is a site of its own, list it in {study.names.phrase('sites')}."
            )
            if register.plants["site"].isin(list(found)).any():
                message += " Each would become a plant."
                raise InputError([Problem(keys.label, message, fix)])
            yield f"{keys.label}: {message} {fix}"
        receivers = ids[register.sites["receives"] & ~ids.isin(list(found))]
        if odd := [site for site in manifest_sites.odd_ids(receivers) if site not in right]:
            yield (
                f"{keys.label}: These ids may be mistyped, as they are one character shorter or "
                f"longer than most: {listing(map(repr, odd))}. Correct them with the key ids."
            )


def _as_toml(ids: Mapping[str, str], prefix: str) -> str:
    pairs = (
        [json.dumps(s.removeprefix(prefix), ensure_ascii=False) for s in p] for p in ids.items()
    )
    return f"{{ {', '.join(map(' = '.join, pairs))} }}"


def _shared_ids(study: Study, listed: pd.DataFrame, sites: pd.DataFrame) -> Iterator[Problem]:
    """Yield the ids whose rows lie apart, or have unlike names and no place to settle it."""
    listed = listed[listed["site"].duplicated(keep=False)]
    placed = set(sites["site"][sites["lon"].notna()])
    # The row to compare with is the first that has a place.
    first = listed.sort_values("lon", key=pd.isna, kind="stable").drop_duplicates("site")
    reported = set()
    for producer, other, metres in _pairs(listed, first, "site"):
        is_one_file = producer.row // ROWS_PER_REGISTER == other.row // ROWS_PER_REGISTER
        is_serial = SERIAL.fullmatch(producer.site)
        are_alike = _are_alike(producer.name, other.name)
        may_move = is_one_file or not is_serial or are_alike
        fix = "If they are two, name more columns in site, to tell them apart."
        fix = fix if is_one_file else _PREFIX_FIX
        if metres > APART_M and not (producer.site in placed and may_move):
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
        is_other = not are_alike if metres > APART_M else np.isnan(metres) and are_alike is False
        if is_other and SERIAL.fullmatch(plant.site):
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
    """Strip an id of case, width, punctuation and leading zeros. `1-11` and `11-1` stay apart."""
    folded = unicodedata.normalize("NFKC", site).casefold()
    runs = re.findall(r"[^\W\d_]+|\d+", folded.removesuffix(".0"))
    return " ".join(run.lstrip("0") or "0" for run in runs) or site


def _are_alike(name: object, other: object) -> bool | None:
    """Whether one name has most of the other's words, or None if either is missing."""
    words = [set(re.findall(r"\w+", n.casefold())) for n in (name, other) if isinstance(n, str)]
    if len(words) < 2 or not all(words):
        return None
    return 2 * len(words[0] & words[1]) > min(map(len, words))
