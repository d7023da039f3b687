"""Find the input that a sweep names, and make the study with that input changed."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from geodata.districts.settings import CAPS
from geodata.errors import InputError, Problem
from geodata.messages import listing, suggest
from geodata.roads.osm_tags import RAIL
from planner.measures import MEASURES
from planner.study import expand
from planner.study.columns import LARGEST, TABLES, StudyColumn
from planner.study.possible_flows import PossibleFlows
from planner.study.settings import Settings
from planner.study.size_limits import require_modest_model
from planner.study.study import Study
from planner.study.validation import consistency_problems

SETTINGS = (
    *("discount_rate", "road_probability", "periods", "growth"),
    *(f"districts.{cap.key}" for cap in CAPS),
    *(f"rail.{key}" for key in (*expand.HAUL_RATES, "transload_cost", "payload_t", "factor")),
)
# Computed routes by rail depend on these, through their terminals or their locality.
RAIL_ROUTING = (
    *("rail.haul_cost", "rail.factor", "materials.haul_cost", "materials.hour_cost"),
    "materials.payload_t",
)
REGION_SETTINGS = tuple(
    f"region.{key}" for key in ("band_m", "site_radius_m", "nuisance_radius_m", "routes")
)
_WHOLE = ("periods", "region.routes")
_NAME = "`name=`"
# The columns of a table that another table's rows may override, and the key that joins them.
_OVERRIDES = {"technologies": ("facilities", "technology"), "materials": ("lanes", "material")}
_COLUMNS = {
    f"{table.name}.{column.name}": column
    for table in TABLES.values()
    for column in table.columns
    if column.kind in ("number", "count") and column.name not in ("lon", "lat", "period")
    # These change no plan.
    if table.name not in ("vehicles", "shipments") and column.name not in ("pickups", "received")
}

Limits = Mapping[str, float]


@dataclass(frozen=True, eq=False)
class SweptInput:
    """An input. `changed` returns the study and the limits for a value, or for a factor on it."""

    changed: Callable[[float], tuple[Study, Limits]]
    whole: bool = False
    warnings: tuple[str, ...] = ()


def find_input(
    study: Study, limits: Limits, name: str, where: Mapping[str, str], *, scale: bool
) -> SweptInput:
    """Return the input `name`: a setting, `limit.MEASURE`, or `TABLE.COLUMN` in some rows."""
    others = (*SETTINGS, *REGION_SETTINGS, *(f"limit.{measure}" for measure in MEASURES))
    if name in _COLUMNS:
        return _cells(study, limits, name, where, scale)
    if name not in others:
        tables = listing(known for known in _COLUMNS if known.endswith(f".{name}"))
        fix = f"Name its table: {tables}." if tables else suggest(name, [*_COLUMNS, *others])
        raise InputError([Problem(_NAME, f"'{name}' is not a number that can be varied.", fix)])
    if where:
        raise InputError([Problem("`where=`", f"{name} has no rows to pick.", "Leave it out.")])
    section, _, key = name.rpartition(".")
    if section == "limit":
        unit = _unit(name, limits.get(key), scale)
        return SweptInput(lambda value: (study, {**limits, key: value * unit}))
    return _setting(study, limits, name, scale)


def _unit(name: str, today: float | None, scale: bool) -> float:
    if scale and not today:
        message = f"{name} is {'not set' if today is None else 0}, so a factor cannot change it."
        raise InputError([Problem(_NAME, message, "Give `values=`.")])
    return today if scale and today else 1.0


def _setting(study: Study, limits: Limits, name: str, scale: bool) -> SweptInput:
    section, _, key = name.rpartition(".")
    if (holder := getattr(study.settings, section) if section else study.settings) is None:
        message = f"The study has no [{section}]."
        raise InputError([Problem(_NAME, message, "Add it to study.toml, and solve again.")])
    unit = _unit(name, getattr(holder, key), scale)

    def changed(value: float) -> tuple[Study, Limits]:
        number: Any = value * unit
        number = int(number) if name in _WHOLE and number % 1 == 0 else number
        keys = study.settings.model_dump(exclude_defaults=True)
        (keys[section] if section else keys)[key] = number
        try:
            settings = Settings.model_validate(keys)
        except ValidationError as error:
            first = error.errors()[0]
            fix = first["msg"].replace("Input should", "It should") + "."
            if first["loc"] == ("period_labels",):
                fix = "period_labels has one label for each period. Give just the first number."
            raise InputError([Problem(_NAME, f"{name} cannot be {number:g}.", fix)]) from None
        require_modest_model(PossibleFlows(varied := replace(study, settings=settings)))
        return _consistent(varied, name, value), limits

    warnings = []
    listed = study.lanes[(study.lanes["mode"] == RAIL) & (study.lanes.index > 0)]
    if name == "rail.factor" and len(listed):
        warnings.append("Listed lanes by rail keep their own locality. Sweep lanes.locality too.")
    if section == RAIL and key in listed and listed[key].notna().any():
        warnings.append(f"Some listed lanes by rail keep their own {key}. Sweep lanes.{key} too.")
    return SweptInput(changed, name in _WHOLE and not scale, tuple(warnings))


def _cells(
    study: Study, limits: Limits, name: str, where: Mapping[str, str], scale: bool
) -> SweptInput:
    table, column = name.partition(".")[0], _COLUMNS[name]
    rows = study.table(table)
    picked = _picked(rows, table, where)
    today = rows[column.name]
    if table == "facilities":
        today = today.fillna(pd.Series(expand.facilities(study)[column.name], rows.index))
    if name == "supply.growth":
        today, picked = today.fillna(study.settings.growth), picked & rows["period"].isna()
    movable = today[picked].map(lambda cell: math.isfinite(cell) and cell != 0)
    if scale and not movable.any():
        message = f"{name} is blank, 0 or unlimited in these rows, so a factor cannot change it."
        raise InputError([Problem(_NAME, message, "Give `values=`.")])

    def changed(value: float) -> tuple[Study, Limits]:
        new = today.where(today.abs() == math.inf, today * value)
        new = new if scale else pd.Series(float(value), rows.index)
        _require_valid(new[picked].dropna(), column, name, value)
        edited = rows.assign(**{column.name: rows[column.name].mask(picked, new)})
        return _consistent(replace(study, **{table: edited}), name, value), limits

    whole = column.kind == "count" and not scale
    return SweptInput(changed, whole, _overridden(study, table, column.name, rows[picked]))


def _picked(rows: pd.DataFrame, table: str, where: Mapping[str, str]) -> Any:
    # The rules that forcing a site open adds are not the user's.
    picked = rows.index.to_numpy() >= 0
    for key, wanted in where.items():
        if key not in rows:
            raise InputError([Problem("`where=`", f"{table} has no {key}.", suggest(key, rows))])
        cells = rows[key].map(lambda cell: f"{cell:.15g}" if isinstance(cell, float) else str(cell))
        names = [wanted] if (cells == wanted).any() else wanted.split("|")
        if unknown := [name for name in names if not (cells == name).any()]:
            message = f"No row of {table} has the {key} '{unknown[0]}'."
            raise InputError([Problem("`where=`", message, suggest(unknown[0], cells.unique()))])
        picked &= cells.isin(names).to_numpy()
    if not picked.any():
        fix = "Loosen `where=`." if where else "Choose another input."
        raise InputError([Problem(_NAME, f"The study has no such row in {table}.", fix)])
    return picked


def _require_valid(cells: pd.Series, column: StudyColumn, name: str, value: float) -> None:
    least, most = max(column.least, -LARGEST), min(column.most, LARGEST)
    wrong = (cells < least) | (cells > most) & ~(np.isinf(cells) & column.may_be_infinite)
    within = f"from {least:g} to {most:g}"
    if column.kind == "count":
        wrong, within = wrong | (cells % 1 > 0), f"a whole number {within}"
    if wrong.any():
        message = f"At {value:g}, {name} would be {cells[wrong].iloc[0]:g}."
        raise InputError([Problem(_NAME, message, f"Keep it {within}.")])


def _consistent(study: Study, name: str, value: float) -> Study:
    # Choices that a run forced may close a facility that stock needs. That is not this change's.
    if problems := list(consistency_problems(study, unread=("facilities",))):
        fix = "Choose other values."
        start = f"With {name} at {value:g}:"
        raise InputError(replace(p, message=f"{start} {p.message}", fix=fix) for p in problems)
    return study


def _overridden(study: Study, table: str, column: str, rows: pd.DataFrame) -> tuple[str, ...]:
    other, key = _OVERRIDES.get(table, ("", ""))
    if not other or column not in (overrides := study.table(other)):
        return ()
    is_overridden = overrides[column].notna() & overrides[key].isin([*rows[key], ""])
    if not is_overridden.any():
        return ()
    return (
        f"{is_overridden.sum():,} rows of {other} give their own {column}, which this sweep "
        f"leaves as it is. Sweep {other}.{column} to vary those.",
    )
