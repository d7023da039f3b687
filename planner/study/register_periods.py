"""A register's supply in the periods that it does not report."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from geodata.errors import InputError, Note, Problem
from geodata.messages import listing
from planner.study.register_rows import SUPPLY_KEY, Producers
from planner.study.settings import Settings

_NODE = ["site", "material"]


def in_all_periods(
    own: Producers, registers: Sequence[Producers], settings: Settings
) -> tuple[pd.DataFrame, list[Note]]:
    """Its supply, where each year goes on with the study's growth until another is reported.

    That may be in another of the `registers`, if each holds some years of the same producers.
    """
    alike = [other for other in registers if other is not own and _overlap(own, other)]
    if not own.periods:
        _require_same_year(own, alike)
        return own.supply, []
    keys, supply, (first, *_), last = own.keys, own.supply, own.periods, own.periods[-1]
    dated = [other.periods for other in alike if other.periods]
    if keys.has_years and first > 1 and not any(periods[0] < first for periods in dated):
        message = f"It starts in {keys.year_of(first)}, so earlier periods would have no waste."
        fix = (
            f"Write first_year = {keys.year_of(first)}, or give such producers in the table supply."
        )
        raise InputError([Problem(keys.label, message, fix)])
    end = min((p[0] for p in dated if p[0] > first and p[-1] > last), default=None)
    parts = [supply[supply["period"] >= 1].assign(base_period=1)]
    skipped = [p for p in range(max(first, 1), end or last) if p not in own.periods]
    # Of numbered periods, such as months, one without rows may really have no waste.
    skipped = skipped if keys.has_years else []
    for period in skipped:
        base = max(reported for reported in own.periods if reported < period)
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
    return pd.concat(parts), [Note("info", text)] if skipped else []


def _going_on(dated: pd.DataFrame, latest: pd.DataFrame, last: int) -> list[pd.DataFrame]:
    """The latest rows as rows for all periods, so that a sweep of growth or periods holds."""
    dated = dated[dated["period"] < last]
    none = [latest.assign(period=period, tonnes=0.0, base_period=1) for period in range(1, last)]
    earlier = pd.concat([dated, *none]).drop_duplicates(SUPPLY_KEY)
    return [earlier, latest.assign(period=np.nan, base_period=last)]


def _overlap(one: Producers, other: Producers) -> bool:
    return not one.supply[_NODE].drop_duplicates().merge(other.supply[_NODE]).empty


def _require_same_year(own: Producers, alike: Sequence[Producers]) -> None:
    for other in alike:
        if own.year and other.year and other.year != own.year:
            message = (
                f"It is of {own.year}, and {other.keys.label} gives the same producers' waste of "
                f"{other.year}. Both years would be added up into one period."
            )
            fix = (
                "Keep one of them. Or give each periods_covered: the number of such registers "
                "for their mean, or 1 for their sum."
            )
            raise InputError([Problem(own.keys.label, message, fix)])
