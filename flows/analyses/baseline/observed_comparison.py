"""Set one period as it really was beside today's plants at their best, and beside the plan."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from flows.analyses.baseline.baseline_tables import HAUL_TOTALS, NETWORKS
from flows.analyses.observed_hauls import UNLIKE_TONNES, ObservedHauls, in_first_period
from flows.analysis_registry import Tables
from planner.results import Plan
from planner.study import expand
from planner.study.gateways import outside_sites
from planner.study.study import Study

_NODE = ["site", "material"]
_NOTABLE = 0.05  # A smaller difference, as a share of the larger figure, points to nothing.
_FULL = 1 - 1e-6
# By whether the sender and the receiver are outside the region.
_FLOWS = {
    (False, False): "home",
    (True, False): "imported",
    (False, True): "exported",
    (True, True): "transit",
}


def comparison_tables(observed: ObservedHauls, best: Plan | None, plan: Plan | None) -> Tables:
    """Return the tables `networks`, `hauls`, `receipts` and `origins`.

    Args:
        observed: The shipments, of which there may be none.
        best: A plan of today's network, unless that cannot cope with the first period.
        plan: The plan in question, unless the study has none.
    """
    plans = {name: found for name, found in (("best", best), ("plan", plan)) if found}
    hauls = {"observed": observed.hauls} if len(observed.hauls) else {}
    hauls |= {name: observed.first_period_of(found) for name, found in plans.items()}
    is_partial = any(observed.is_partial(found) for found in plans.values())
    compared, origins = hauls, _origins(observed.study, hauls)
    if is_partial:
        compared = {name: observed.of_same_senders(rows) for name, rows in hauls.items()}
        origins.loc[~origins["site"].isin(observed.hauls["from"]), "observed_t"] = np.nan
    facts = {"is_partial": is_partial, "routes_snapshot_id": observed.project.snapshot_id}
    return {
        "networks": _networks(compared).assign(**facts),
        "hauls": observed.hauls,
        "receipts": _receipts(observed, hauls, plans, is_partial),
        "origins": origins,
    }


def _networks(hauls: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Return each network's totals, and the shares by which they differ from the observed ones."""
    totals = {name: rows[HAUL_TOTALS].sum() for name, rows in hauls.items()}
    rows = pd.DataFrame(totals, HAUL_TOTALS, dtype=float).T
    seen = rows.reindex(["observed"]).iloc[0]
    ratios = rows / seen.where(seen > 0)
    per_tonne = (ratios["tonnes"] > 0) & ((ratios["tonnes"] - 1).abs() > UNLIKE_TONNES)
    scale = ratios["tonnes"].where(per_tonne, 1)
    changes = {f"{name}_change": ratios[name] / scale - 1 for name in ("haul_cost", "lane_risk")}
    return rows.assign(**changes, per_tonne=per_tonne).rename_axis("network").reset_index()


def _origins(study: Study, hauls: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Return each sender's tonnes in each network, by whether they cross the region's border."""
    if not hauls:
        return pd.DataFrame()
    rows = pd.concat([rows.assign(network=f"{name}_t") for name, rows in hauls.items()])
    outside = outside_sites(study)
    ends = zip(rows["from"], rows["to"], strict=True)
    rows["flow"] = [_FLOWS[start in outside, end in outside] for start, end in ends]
    tonnes = rows.groupby(["flow", "from", "network"])["tonnes"].sum().unstack(fill_value=0.0)
    known = [f"{name}_t" for name in hauls]
    tonnes = tonnes.reindex(columns=known, fill_value=0.0).sort_values(known, ascending=False)
    tonnes = tonnes.reindex(columns=[f"{name}_t" for name in NETWORKS])
    return _with_names(study, tonnes.rename_axis(["flow", "site"]).reset_index())


def _receipts(
    observed: ObservedHauls,
    hauls: Mapping[str, pd.DataFrame],
    plans: Mapping[str, Plan],
    is_partial: bool,
) -> pd.DataFrame:
    """Return what each site took in and what the model gives it, the largest difference first."""
    study, shipped = observed.study, observed.hauls
    arrived, plants = _arrivals(shipped), _standing_plants(study)
    declared = study.facilities.groupby("site")["received"].sum(min_count=1).dropna()
    # Partial records give only the least that a plant took.
    shipped_t = _by_site(arrived).reindex(declared.index)
    declared = declared[shipped_t.isna() | (is_partial & (declared > shipped_t))]
    arrived = arrived[~arrived.index.isin(declared.index, level="site")]
    # These figures include a site's own waste, which a plan does not haul.
    with_own = {*declared.index, *shipped["to"][shipped["from"] == shipped["to"]]}
    modelled = {
        name: _intake(study, plan, _arrivals(hauls[name]), with_own) for name, plan in plans.items()
    }
    seen_t = pd.concat([_by_site(arrived), declared])
    tonnes = {f"{name}_t": _by_site(intake) for name, intake in modelled.items()}
    sites = pd.Index(plants["site"]).append([t.index for t in (seen_t, *tonnes.values())]).unique()
    rows = pd.DataFrame({"best_t": np.nan, "plan_t": np.nan}, sites).assign(
        observed_t=seen_t.reindex(sites, fill_value=0.0 if len(shipped) else np.nan),
        **{name: of_sites.reindex(sites, fill_value=0.0) for name, of_sites in tonnes.items()},
        capacity_t=plants.groupby("site")["capacity_t"].sum(),
    )
    rows["difference_t"] = rows["observed_t"] - rows["best_t"]
    evidence = _evidence(study, rows, arrived, modelled.get("best"), plans.get("best"))
    if is_partial and "best" in hauls:
        unrecorded = hauls["best"][~hauls["best"]["from"].isin(shipped["from"])]
        unrecorded_t = _by_site(_arrivals(unrecorded)).drop(declared.index, errors="ignore")
        evidence["unrecorded_t"] = np.fmax(evidence["unrecorded_t"], unrecorded_t.reindex(sites))
    rows["points_to"] = [_assumption(row) for row in evidence.to_dict("records")]
    rows["capacity_t"] = rows["capacity_t"].replace(np.inf, np.nan)
    order = rows["difference_t"].abs().fillna(rows["observed_t"]).fillna(0)
    rows = rows.iloc[np.argsort(-order.to_numpy(float), kind="stable")]
    return _with_names(study, rows.rename_axis("site").reset_index())


def _evidence(
    study: Study, rows: pd.DataFrame, arrived: pd.Series, model: pd.Series | None, best: Plan | None
) -> pd.DataFrame:
    """Return the receipts by site with the facts that could explain each difference."""
    plants = _standing_plants(study)
    recipes = expand.recipes(study).to_pandas().merge(plants[["site", "technology"]])
    markets = study.markets.query("direction == 'sell'")
    accepted = {
        *zip(recipes["site"], recipes["input"], strict=True),
        *zip(markets["site"], markets["material"], strict=True),
    }
    compared = rows.dropna(subset="difference_t")
    surplus = compared["difference_t"].sum() / (compared["best_t"].sum() or np.nan)
    rows = rows.assign(
        has_outlet=rows.index.isin([*plants["site"], *markets["site"]]),
        refused_t=_by_site(arrived.loc[[node not in accepted for node in arrived.index]]),
        share_of_surplus_t=rows["best_t"] * surplus,
        unseen_t=0.0,
        unrecorded_t=0.0,
        is_full=False,
    )
    if best is not None and model is not None:
        unseen = model[~model.index.isin(arrived.index)]
        unseen = unseen[unseen.index.isin(arrived.index.get_level_values("site"), level="site")]
        recorded = arrived.index.get_level_values("material")
        is_recorded = unseen.index.isin(recorded, level="material")
        used = in_first_period(study, best.processing, ["site", "technology"]).merge(plants)
        rows = rows.assign(
            unseen_t=_by_site(unseen[is_recorded]),
            unrecorded_t=_by_site(unseen[~is_recorded]),
            is_full=rows.index.isin(used["site"][used["tonnes"] >= _FULL * used["capacity_t"]]),
        )
    return rows.fillna(dict.fromkeys(["refused_t", "unseen_t", "unrecorded_t"], 0.0))


def _assumption(site: Mapping[str, Any]) -> str:
    """Return the assumption that a site's difference points to first, or a blank.

    One does if it accounts for half of the difference. Without a plan of today's network, only
    what that network could not have taken is known to differ.
    """
    difference_t = site["difference_t"]
    if abs(difference_t) <= _NOTABLE * max(site["observed_t"], site["best_t"]) + 1e-6:
        return ""
    half_t = 0 if np.isnan(difference_t) else abs(difference_t) / 2
    if site["observed_t"] > 0 and not difference_t < 0:
        if not site["has_outlet"]:
            return "status"
        if site["refused_t"] > half_t:
            return "recipe"
        if site["is_full"] or site["observed_t"] * _FULL > site["capacity_t"]:
            return "capacity"
    if np.isnan(difference_t):
        return ""
    if difference_t < 0 and site["unrecorded_t"] > half_t:
        return "records"
    if site["share_of_surplus_t"] * np.sign(difference_t) > half_t:
        return "supply"
    return "recipe" if difference_t < 0 and site["unseen_t"] > half_t else "price"


def _standing_plants(study: Study) -> pd.DataFrame:
    """Return today's facilities in period 1, each with the `capacity_t` that it has then."""
    plants = expand.facilities(study).to_pandas().query("status == 'open' and first_period == 1")
    per_module_t = plants[["capacity", "lifetime_capacity"]].min(axis=1)
    return plants[["site", "technology"]].assign(capacity_t=per_module_t * plants["modules_today"])


def _arrivals(hauls: pd.DataFrame) -> pd.Series:
    return hauls.rename(columns={"to": "site"}).groupby(_NODE)["tonnes"].sum()


def _intake(study: Study, plan: Plan, arrived: pd.Series, with_own: set[str]) -> pd.Series:
    """Return what a plan hauls to each site, or what it processes at those `with_own`, if more."""
    processed = in_first_period(study, plan.processing, _NODE)
    on_site = processed[processed["site"].isin(with_own)]
    return pd.concat([arrived.reset_index(), on_site]).groupby(_NODE)["tonnes"].max()


def _by_site(tonnes: pd.Series) -> pd.Series:
    return tonnes.groupby(level="site").sum().astype(float)


def _with_names(study: Study, rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(name=rows["site"].map(study.sites.set_index("site")["name"]))
