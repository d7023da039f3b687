"""Share a plan's risk among districts and groups of people, and price a cap on it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from flows.analyses.case_ranges import measure_changes
from geodata.arrays import Floats, Ints
from geodata.districts.exposed_residents import ASSUMED, VISITORS, Residents
from geodata.districts.exposure_shares import ExposureShares
from geodata.districts.settings import CAPS, Cap
from planner.measures import MEASURES
from planner.results import Plan
from planner.study import expand
from planner.study.study import Study

_GROUP_COLUMNS = ["column", "group", "residents", "risk", "risk_per_resident", "times_average"]
_FACILITY_COLUMNS = ["site", "technology", "uncapped_modules", "capped_modules"]
_ROW_OF = {"districts": "feature", "population": "zone"}
_AT_THE_CAP = 1e-6
_NOISE = 1e-7
_NOTABLE_EXCESS = 0.02


def burden_tables(
    study: Study,
    plan: Plan,
    residents: Residents,
    shares: ExposureShares,
    groups: pd.DataFrame,
    *,
    caps: Mapping[Cap, float],
    uncapped: Plan | None,
    gap: float,
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Return the tables and the warnings. `shares` covers the lanes of both plans, by piece.

    A change that is proven to be within the share `gap` is a tie.
    """
    tally = _RiskTally.of(study, plan, residents, shares)
    zones, unplaced, total = tally.zones, tally.unplaced, plan.totals["risk"]
    zones = zones.assign(
        share=zones["risk"] / (total or np.nan),
        risk_per_resident=_per_resident(zones),
        uncapped_risk=np.nan,
        binds=False,
        geometry=residents.outlines(),
    )
    prices = pd.DataFrame()
    facilities = pd.DataFrame(columns=_FACILITY_COLUMNS)
    is_touched = zones["risk"] > 0
    if uncapped is not None:
        zones["uncapped_risk"] = _RiskTally.of(study, uncapped, residents, shares).zones["risk"]
        is_touched |= zones["uncapped_risk"] > 0
        prices = price(uncapped, plan, [*plan.weights, *study.settings.objectives], gap)
        facilities = _changed_facilities(uncapped, plan)
    for cap, most in caps.items():
        zones["binds"] |= is_touched & (zones[cap.column] >= most * (1 - _AT_THE_CAP))
    summary = {
        "residents": zones["residents"].sum(),
        **{name: zones[name].sum() + unplaced[name].sum() for name in ("lane_risk", "site_risk")},
        "risk": total,
        **{cap.key: caps.get(cap, np.nan) for cap in CAPS},
        "gap": plan.gap,
        "uncapped_gap": np.nan if uncapped is None else uncapped.gap,
    }
    grouped, warnings = _by_group(tally.pieces, groups)
    return {
        "summary": pd.DataFrame([summary]),
        "zones": zones.sort_values("risk", ascending=False, kind="stable"),
        "unplaced": unplaced.assign(share=unplaced["risk"] / (total or np.nan)),
        "groups": grouped,
        "price": prices,
        "facilities": facilities,
    }, warnings


def changes_from_today(
    observed: pd.DataFrame, planned: pd.DataFrame, residents: Residents, shares: ExposureShares
) -> pd.DataFrame:
    """Return each district's part of the `lane_risk` of one period's observed and planned hauls.

    A last row has what falls on no district. `shares` covers the lanes of both, by piece.
    """
    districts, risks = residents.districts[["district", "name"]], {}
    for column, hauls in (("observed_lane_risk", observed), ("plan_lane_risk", planned)):
        hauls = hauls.assign(risk=hauls["lane_risk"], scenario="")
        by_piece, _ = _spread(hauls, shares.lane_rows(hauls), shares, pd.Index([""]))
        by_district = pd.Series(by_piece.toarray()[0]).groupby(residents.pieces["district"]).sum()
        placed = by_district.reindex(districts.index, fill_value=0.0)
        rest = hauls["risk"].sum() - placed.sum()
        risks[column] = [*placed, rest if rest > _NOISE * placed.sum() else 0.0]
    nowhere = pd.DataFrame({"district": [""], "name": ["In no district"]})
    rows = pd.concat([districts, nowhere], ignore_index=True).assign(**risks)
    change = rows["plan_lane_risk"] - rows["observed_lane_risk"]
    rows["change"] = change.where(change.abs() > _NOISE * rows["observed_lane_risk"], 0.0)
    rows = rows[rows[list(risks)].any(axis=1)]
    return rows.sort_values("change", ascending=False, kind="stable")


@dataclass(frozen=True, eq=False)
class _RiskTally:
    """Expected risk over all periods, shared equally among the people whom it exposes.

    Attributes:
        pieces: Those of the residents, each with its `lane_risk`, `site_risk` and `risk`.
        zones: A row for each of the residents' districts, in their order.
        unplaced: The rest of the plan's risk, by the `part` where it arises.
    """

    pieces: pd.DataFrame
    zones: pd.DataFrame
    unplaced: pd.DataFrame

    @classmethod
    def of(cls, study: Study, plan: Plan, residents: Residents, shares: ExposureShares) -> Self:
        """Share out a plan's risk. `shares` has a column for each of the residents' pieces."""
        chance = expand.probabilities(study)
        hauls, work, weights = plan.shipments, plan.processing, chance.to_numpy(float)
        lanes, lanes_left = _spread(hauls, shares.lane_rows(hauls), shares, chance.index)
        sites, sites_left = _spread(work, shares.site_rows(work["site"]), shares, chance.index)
        pieces = residents.pieces.assign(lane_risk=weights @ lanes, site_risk=weights @ sites)
        pieces["risk"] = pieces["lane_risk"] + pieces["site_risk"]

        amounts = ["residents", "lane_risk", "site_risk", "risk"]
        sums = pieces.groupby("district")[amounts].sum()
        zones = residents.districts.join(sums).fillna(dict.fromkeys(amounts, 0.0))
        inside = pieces.index[pieces["district"] >= 0]
        member = (np.ones(len(inside)), (inside, pieces["district"][inside]))
        by_scenario = (lanes + sites) @ sparse.csr_array(member, (len(pieces), len(zones)))
        zones["worst_scenario_risk"] = by_scenario.max(axis=0).toarray().ravel()

        parts = plan.parts["risk"] * plan.parts["scenario"].map(chance).astype(float)
        parts = parts.groupby(plan.parts["part"]).sum()
        on_lanes, at_sites = weights @ lanes_left, weights @ sites_left
        rest = {
            "outside": sums.reindex([-1], fill_value=0.0).iloc[0].tolist(),
            "places": [np.nan, *sums.reindex([VISITORS], fill_value=0.0).iloc[0, 1:]],
            "assumed": [np.nan, *sums.reindex([ASSUMED], fill_value=0.0).iloc[0, 1:]],
            "listed_lanes": [np.nan, on_lanes, 0.0, on_lanes],
            "uncounted": [np.nan, 0.0, at_sites, at_sites],
            "stock": [np.nan, 0.0, 0.0, parts["stock"]],
            "markets": [np.nan, 0.0, 0.0, parts["sales"] + parts["purchases"]],
        }
        unplaced = pd.DataFrame.from_dict(rest, "index", columns=amounts)
        unplaced = unplaced[unplaced["risk"] > 0].rename_axis("part").reset_index()
        return cls(pieces, zones, unplaced)


def _per_resident(rows: pd.DataFrame) -> pd.Series:
    """Return each row's risk over its residents, or NaN where it has none."""
    return rows["risk"] / rows["residents"].where(rows["residents"] > 0)


def _spread(
    rows: pd.DataFrame, place: Ints, shares: ExposureShares, scenarios: pd.Index
) -> tuple[sparse.csr_array, Floats]:
    """Return each scenario's risk by column of the shares, and that of rows with nobody counted."""
    risk, scenario = rows["risk"].to_numpy(float), scenarios.get_indexer(rows["scenario"])
    is_placed = np.append(np.diff(shares.matrix.indptr) > 0, False)[place]
    entries = (risk[is_placed], (scenario[is_placed], place[is_placed]))
    by_place = sparse.csr_array(entries, (len(scenarios), shares.matrix.shape[0]))
    left = np.bincount(scenario[~is_placed], risk[~is_placed], len(scenarios))
    return by_place @ shares.matrix, left.astype(float)


def _by_group(pieces: pd.DataFrame, groups: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Return a row for each group, and warnings. Within a row of a layer, all groups live alike."""
    tables, warnings = [], []
    for (source, column), listed in groups.groupby(["source", "column"], sort=False):
        places = pieces[pieces[_ROW_OF[source]] >= 0]
        places = places.groupby(_ROW_OF[source])[["residents", "risk"]].sum()
        rows = listed.join(places[places["residents"] > 0], on="row", how="inner")
        total = rows["total"].fillna(rows["residents"])
        share = (rows["people"] / total.where(total > 0)).fillna(0)
        if (rows["people"] - total).clip(lower=0).sum() > _NOTABLE_EXCESS * rows["people"].sum():
            warnings.append(
                f"In places, '{column}' counts more people than live there, and is taken to be "
                "all of them. If it is from another census than the population, name that "
                "census's total in groups_total, or with `groups_total=`."
            )
        of_group = rows[["residents", "risk"]].mul(share.clip(upper=1), axis=0)
        table = of_group.groupby(rows["group"]).sum().reset_index()
        table = table.assign(column=column, risk_per_resident=_per_resident(table))
        average = places["risk"].sum() / places["residents"].sum()
        table["times_average"] = table["risk_per_resident"] / (average or float("nan"))
        tables.append(_in_order(table)[_GROUP_COLUMNS])
    empty = pd.DataFrame(columns=_GROUP_COLUMNS)
    return pd.concat(tables, ignore_index=True) if tables else empty, warnings


def _in_order(classes: pd.DataFrame) -> pd.DataFrame:
    """Return the classes sorted so that decile 10 comes after decile 9."""
    number = pd.to_numeric(classes["group"], errors="coerce")
    return classes.assign(number=number).sort_values(["number", "group"])


def price(uncapped: Plan, capped: Plan, objectives: Sequence[str], gap: float) -> pd.DataFrame:
    """Return the change in the objectives, and then in any other measure that is not 0."""
    others = (name for name in MEASURES if uncapped.totals[name] or capped.totals[name])
    rows = [
        {"measure": name, "uncapped": uncapped.totals[name], "capped": capped.totals[name]}
        for name in dict.fromkeys([*objectives, *others])
    ]
    return pd.DataFrame(rows).merge(measure_changes(uncapped, capped, gap))


def _changed_facilities(uncapped: Plan, capped: Plan) -> pd.DataFrame:
    """Return the facilities that the two plans do not build alike."""
    before, after = (
        plan.facilities.astype({"site": str, "technology": str}).rename(columns={"modules": name})
        for plan, name in ((uncapped, "uncapped_modules"), (capped, "capped_modules"))
    )
    both = before.merge(after, how="outer").fillna(0)
    both = both.astype({"uncapped_modules": int, "capped_modules": int})
    return both.loc[both["uncapped_modules"] != both["capped_modules"], _FACILITY_COLUMNS]
