"""Whether ids and producers match one to one, within registers, between them and with `sites`."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from geodata import mercator
from geodata.arrays import Floats
from geodata.errors import Problem, raise_if_any
from planner.study.study import Study
from planner.study.table_files import ROWS_PER_REGISTER

# Rows that lie farther apart than this do not mean the same place.
_APART_M = 500
# A number that any list may have given out, unlike a permit's.
_SERIAL = re.compile(r"\D{0,2}\d{1,5}")
_PREFIX_FIX = 'If they are two, give one register an id_prefix, such as "north-".'


def usual_ids(study: Study, listed: pd.DataFrame) -> dict[str, str]:
    """The first spelling of each id that the registers also write in another way at one place.

    `listed` has each `site`, `name`, `lon` and `lat` that the registers give, indexed by row.

    Raises:
        InputError: if one id may be two producers, or two ids may be one.
    """
    listed = listed.assign(row=listed.index).reset_index(drop=True)
    own = study.sites.assign(row=study.sites.index)[list(listed)]
    groups = listed.groupby("site", sort=False)
    first = groups.first().reset_index()
    problems = [*_shared_ids(study, listed, own), *_taken_by_plants(study, first, own)]
    # A producer's row in `sites` may move it, so only the registers' places are evidence.
    ids = pd.concat([first, own[~own["site"].isin(first["site"])].assign(lon=np.nan)])
    ids = ids.assign(key=ids["site"].map(_plain)).reset_index(drop=True)
    ids = ids[ids["key"].duplicated(keep=False)]
    usual, known = {}, set(own["site"])
    for one, other, metres in _pairs(ids, ids.drop_duplicates("key"), "key"):
        if one.site == other.site or {one.site, other.site} <= known or metres > _APART_M:
            continue
        if metres <= _APART_M:
            kept, lost = (one, other) if one.site in known else (other, one)
            usual[lost.site] = kept.site
            continue
        message = f"'{one.site}' is nearly the id '{other.site}' of {_place(study, other)}."
        sites = study.names.phrase("sites")
        fix = f"If they are one site, write them alike. If they are two, list both in {sites}."
        problems.append(study.names.problem("sites", one.row, None, message, fix))
    raise_if_any(problems)
    return {site: usual.get(kept, kept) for site, kept in usual.items()}


def _shared_ids(study: Study, listed: pd.DataFrame, own: pd.DataFrame) -> Iterator[Problem]:
    """Ids whose rows lie apart, or which have unlike names and no place to settle it."""
    listed = listed[listed["site"].duplicated(keep=False)]
    placed = set(own["site"][own["lon"].notna()])
    # The row to compare with is the first that has a place.
    first = listed.sort_values("lon", key=pd.isna, kind="stable").drop_duplicates("site")
    reported = set()
    for one, other, metres in _pairs(listed, first, "site"):
        is_one_file = one.row // ROWS_PER_REGISTER == other.row // ROWS_PER_REGISTER
        is_serial, are_alike = _SERIAL.fullmatch(one.site), _are_alike(one.name, other.name)
        may_move = is_one_file or not is_serial or are_alike
        fix = "If they are two, name more columns in site, to tell them apart."
        fix = fix if is_one_file else _PREFIX_FIX
        if metres > _APART_M and not (one.site in placed and may_move):
            message = f"lies {metres / 1000:,.1f} km from its place in"
            if may_move:
                fix += f" If they are one, give its place in {study.names.phrase('sites')}."
        elif np.isnan(metres) and is_serial and are_alike is False:
            message = f"is '{one.name}' here, but '{other.name}' in"
            fix += " If they are one, remove the key name."
        else:
            continue
        if one.site not in reported:
            reported.add(one.site)
            message = f"The producer '{one.site}' {message} {_place(study, other)}."
            yield study.names.problem("sites", one.row, None, message, fix)


def _taken_by_plants(study: Study, first: pd.DataFrame, own: pd.DataFrame) -> Iterator[Problem]:
    """Plants that the user numbered, and that would take over a producer of the same number."""
    plants = own[own["site"].isin(study.facilities["site"])]
    for plant, other, metres in _pairs(plants, first, "site"):
        are_alike = _are_alike(plant.name, other.name)
        is_other = not are_alike if metres > _APART_M else np.isnan(metres) and are_alike is False
        if is_other and _SERIAL.fullmatch(plant.site):
            message = (
                f"'{plant.site}' is also the id of a producer elsewhere: {_place(study, other)}."
            )
            fix = f"{_PREFIX_FIX} If they are one, give it the register's name or place."
            yield study.names.problem("sites", plant.row, "site", message, fix)


def _pairs(rows: pd.DataFrame, others: pd.DataFrame, key: str) -> Iterator[tuple[Any, Any, float]]:
    """Each row with the other of its key, and the metres between them, which may be NaN."""
    rows = rows[rows[key].isin(others[key])]
    others = others.set_index(key, drop=False).loc[rows[key]]
    metres = mercator.distance_m(_projected(rows), _projected(others))
    return zip(rows.itertuples(), others.itertuples(), metres.tolist(), strict=True)


def _projected(rows: pd.DataFrame) -> Floats:
    return mercator.project(rows[["lon", "lat"]].to_numpy(float))


def _place(study: Study, site: Any) -> str:
    return study.names.rows("sites", [site.row])


def _plain(site: str) -> str:
    """An id without its case, punctuation and leading zeros. `1-11` and `11-1` stay apart."""
    runs = re.findall(r"[^\W\d_]+|\d+", site.casefold().removesuffix(".0"))
    return " ".join(run.lstrip("0") or "0" for run in runs) or site


def _are_alike(name: object, other: object) -> bool | None:
    """Whether one name has most of the other's words, or None if either is missing."""
    words = [set(re.findall(r"\w+", n.casefold())) for n in (name, other) if isinstance(n, str)]
    if len(words) < 2 or not all(words):
        return None
    return 2 * len(words[0] & words[1]) > min(map(len, words))
