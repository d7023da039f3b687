"""What one of a register's amounts weighs in one period of the study."""

import numpy as np
import pandas as pd

from geodata.errors import InputError, Problem
from geodata.inputs.sources import STUDY_FILE
from geodata.messages import listing
from planner.study import units
from planner.study.register_settings import YEARS
from planner.study.register_table import RegisterTable

_MOST_UNITS = 50


def tonnes_each(table: RegisterTable, has_waste: pd.Series) -> pd.Series | float:
    """The factor that turns each row's amount into tonnes per period."""
    keys = table.keys
    if keys.unit:
        if not units.tonnes_per(keys.unit):
            why = units.ambiguity(keys.unit) or f"'{keys.unit}' is not a unit of mass."
            fix = f"Write {units.UNITS}."
            raise InputError([Problem(STUDY_FILE, why, fix, column="registers.unit")])
        _require_no_other_unit(table, keys.unit, has_waste)
        return _per_period(table, keys.unit)
    name = table.column["unit_column"]
    codes = table.texts(name)
    meant = {code: keys.units.get(code, code) for code in codes.unique()}
    # Pounds in rows that are left out are evidence too, and so are those explained in `units`.
    has_pounds = any(isinstance(u, str) and units.is_customary(u) for u in meant.values())
    used = set(codes[has_waste].unique())
    unexplained = used - keys.units.keys()
    doubts = {
        code: units.ambiguity(str(unit), is_beside_pounds=has_pounds and code in unexplained)
        for code, unit in meant.items()
    }
    each = {}
    for code, unit in meant.items():
        if not isinstance(unit, str):
            each[code] = unit / (keys.periods_covered or 1)
        elif not doubts[code] and (code in used or not units.time_of(unit)):
            each[code] = _per_period(table, unit)
    tonnes = codes.map(each).astype(float)
    if len(unknown := codes[has_waste & tonnes.isna()]):
        why = " ".join(dict.fromkeys(filter(None, map(doubts.get, unknown.unique()))))
        fix = (
            f'Say what each is in units = {{ "{unknown.iloc[0]}" = ... }}: {units.UNITS} in '
            "quotes, or the tonnes in one, such as 0.001 for a litre of water."
        )
        raise table.unknown(name, unknown, "units", f"{why} {fix}".strip())
    return tonnes


def _per_period(table: RegisterTable, unit: str) -> float:
    """The tonnes per period in one unit, or NaN if it is unknown."""
    keys, settings = table.keys, table.settings
    tonnes, time = units.tonnes_per(unit) or np.nan, units.time_of(unit)
    if keys.periods_covered or not time or np.isnan(tonnes):
        return tonnes / (keys.periods_covered or 1)
    has_years = settings.periods == 1 or keys.has_years or settings.period_labels in YEARS
    name = settings.period_name or ("year" if has_years and time == "year" else "")
    if periods := units.periods_in(time, name):
        return tonnes / periods
    message = f"Amounts in '{unit}' are for a {time}, and it is not clear how many periods that is."
    fix = 'Give that number in periods_covered, or name the period, as in period_name = "year".'
    raise InputError([Problem(table.file, message, fix)])


def _require_no_other_unit(table: RegisterTable, unit: str, has_waste: pd.Series) -> None:
    """Refuse one `unit` for all rows where the column after the amounts gives them another."""
    headers = list(table.cells)
    amount = table.column["amount"]
    if any(map(units.is_unit, amount.split("_"))):
        return
    for name in headers[headers.index(amount) + 1 :][:1]:
        if len(cells := table.cells[name][has_waste].dropna().unique()) > _MOST_UNITS:
            return
        codes = [code for code in map(str, cells) if code]
        are_units = units.foreign_units(name, codes) or all(map(units.tonnes_per, codes))
        is_other = any(units.tonnes_per(code) != units.tonnes_per(unit) for code in codes)
        # One ambiguous or unknown code throughout is what `unit` is there to explain.
        is_clear = any(units.is_unit(code) and not units.ambiguity(code) for code in codes)
        if are_units and is_other and (len(codes) > 1 or is_clear):
            message = f"This column gives the amounts in {listing(codes)}, but unit is '{unit}'."
            fix = f'Write unit_column = "{name}" in place of unit.'
            raise InputError([Problem(table.file, message, fix, column=name)])
