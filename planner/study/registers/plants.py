"""Facilities from registers, and how the study's own rows of `facilities` amend them."""

import numpy as np
import pandas as pd

from geodata.errors import Problem, raise_if_any
from geodata.inputs.table_columns import parse_amounts
from geodata.messages import listing
from planner.study.registers.table import RegisterTable, tonnes_per_period
from planner.study.study import Study

FACILITY = ["site", "technology"]
_FIGURES = ["capacity", "received"]


def capacities(table: RegisterTable, is_wanted: pd.Series) -> tuple[pd.Series, list[str]]:
    """Return each wanted row's capacity in tonnes per period or else NaN, and any warnings."""
    if "capacity" not in table.column:
        return pd.Series(np.nan, table.cells.index), []
    name = table.column["capacity"]
    amounts, problems, warnings = parse_amounts(table.part(is_wanted), name)
    problems += [
        Problem(table.file, f"{value:.10g} is not a capacity.", "Correct it.", row, name)
        for row, value in amounts[amounts < 0].items()
    ]
    raise_if_any(problems)
    return amounts.reindex(table.cells.index) * tonnes_per_period(table), warnings


def plants_of(table: RegisterTable, rows: pd.DataFrame) -> pd.DataFrame:
    """Add up the `tonnes` that each `site` and `technology` received, beside its `capacity`."""
    keys, groups = table.keys, rows.groupby(FACILITY, sort=False)
    capacity = groups["capacity"].transform("first")
    message = "Another row gives this plant another capacity."
    fix = "Write them alike, or leave one out with where."
    raise_if_any(
        Problem(table.file, message, fix, row, table.column["capacity"])
        for row in rows.index[rows["capacity"].notna() & (rows["capacity"] != capacity)]
    )
    received = groups["tonnes"].transform("sum", min_count=1)
    plants = rows[FACILITY].assign(
        capacity=capacity,
        received=received if keys.amount else np.nan,
        factor=keys.capacity_factor or np.nan,
        needs_capacity=bool(keys.capacity),
        is_shipped_to=bool(keys.to),
    )
    return plants.drop_duplicates(FACILITY)


def amended(study: Study, plants: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the study's own facilities filled in from `plants`, and the plants that remain.

    A `status` that the study left blank is "" here. An open row of another technology takes the
    place of those plants at its site that no row names.
    """
    listed, plants = study.facilities.copy(), _with_capacity(plants)
    keys = [pd.MultiIndex.from_frame(rows[FACILITY]) for rows in (listed, plants)]
    is_same, rest = keys[0].isin(keys[1]), plants[~keys[1].isin(keys[0])]
    is_other = ~is_same & listed["site"].isin(rest["site"])
    problems = [
        study.names.problem("facilities", row, "status", *_unclear_status(site, rest))
        for row, site in listed["site"][is_other & (listed["status"] == "")].items()
    ]
    replaces = is_other & (listed["status"] == "open")
    # Several rows in place of one plant cannot each have its figures.
    is_heir = replaces & ~listed["site"].where(replaces).duplicated(keep=False)
    given = plants.set_index(FACILITY).reindex(keys[0]).set_axis(listed.index)
    by_site = rest.groupby("site")[[*_FIGURES, "needs_capacity"]].sum(min_count=1)
    inherited = by_site.reindex(listed["site"]).set_axis(listed.index)
    figures = given[_FIGURES].fillna(inherited[_FIGURES][is_heir])
    needs_capacity = given["needs_capacity"].isin([True]) | (
        replaces & (inherited["needs_capacity"] > 0)
    )
    listed["status"] = listed["status"].mask(
        listed["status"] == "", np.where(is_same, "open", "candidate")
    )
    listed = listed.fillna(figures.assign(capacity=figures["capacity"] / listed["modules_today"]))
    # What stands is paid for. If the study lets it grow, further modules have their price.
    is_paid = (is_same | replaces) & (listed["status"] == "open")
    is_paid &= ~(listed["max_modules"] > listed["modules_today"])
    listed = listed.fillna(
        pd.DataFrame({"fixed_cost": 0.0, "max_modules": listed["modules_today"]})[is_paid]
    )
    rest = rest[~rest["site"].isin(listed["site"][replaces])]
    fix = f"Give it in {study.names.phrase('facilities')}, or give the register a capacity_factor."
    problems += [
        study.names.problem("facilities", row, None, f"'{site}' has no capacity.", fix)
        for rows in (
            listed[needs_capacity & (listed["status"] != "closed")],
            rest[rest["needs_capacity"]],
        )
        for row, site in rows["site"][rows["capacity"].isna()].items()
    ]
    raise_if_any(problems)
    return listed, rest.assign(status="open", fixed_cost=0.0, max_modules=1.0)


def _with_capacity(plants: pd.DataFrame) -> pd.DataFrame:
    """Add up a plant's receipts under all spellings of its id, and work out its capacity."""
    received = plants.groupby(FACILITY)["received"].transform("sum", min_count=1)
    return plants.assign(
        capacity=plants["capacity"].fillna(received * plants["factor"]),
        received=received.mask(plants["is_shipped_to"]),
        needs_capacity=plants["needs_capacity"] | plants["factor"].notna(),
    ).drop_duplicates(FACILITY)


def _unclear_status(site: str, plants: pd.DataFrame) -> tuple[str, str]:
    kinds = listing(f"'{kind}'" for kind in plants["technology"][plants["site"] == site])
    return (
        f"A register gives '{site}' the technology {kinds}, and this row gives it another.",
        "Write open if this is what stands there instead, or candidate if it may be added.",
    )
