"""The phrases about tours that the report and the command line share."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from geodata.messages import counted
from planner.designs import Build
from planner.estimates import Estimate
from planner.formatting import and_list, figure, gap_percent, percent, roughly
from planner.report import phrases, wording

if TYPE_CHECKING:
    from planner.results import Analysis, Plan

WAYS = {
    "tours": "on these tours",
    "alone": "with each collection fetched alone",
    "plan": "as the plan assumed: in full loads",
}


def _summary(analysis: Analysis) -> dict[str, Any]:
    (row,) = analysis.tables["summary"].to_dict("records")
    return dict(row)


def stops_of(analysis: Analysis) -> dict[int, list[str]]:
    """Each tour's sites in order."""
    stops = analysis.tables["stops"].drop_duplicates(["tour", "stop"])
    return {tour: sites.tolist() for tour, sites in stops.groupby("tour")["site"]}


def _counts_laden_km_only(analysis: Analysis) -> bool:
    """Whether the tours were stored before they paid fares and their empty km counted."""
    return bool(analysis.tables["tours"]["fares"].isna().any())


def ways(analysis: Analysis) -> list[dict[str, Any]]:
    """The ways to collect the supply, with NaN for a figure that is not comparable."""
    rows = analysis.tables["ways"].copy()
    if _counts_laden_km_only(analysis):
        rows.loc[rows["way"] != "plan", ["co2", "env_cost"]] = math.nan
    return [dict(row) for row in rows.to_dict("records")]


def exhaust(analysis: Analysis, plan: Plan) -> str:
    """How the CO2 of the ways to collect is counted and compares. Blank if the study has none."""
    if _counts_laden_km_only(analysis):
        return (
            "These tours were found before fares and the CO₂ of empty running were counted. "
            "Finding them again gives those figures."
        )
    if not analysis.tables["ways"]["co2"].any():
        return ""
    # The rows end at the first facility, which need not be the same one in each.
    with_tours, planned = (roughly(own["co2"]) for own in (_summary(analysis), plan.totals))
    return (
        "CO₂ counts every km, laden or empty. A truck with no figure of its own counts as one of "
        "the plan's, or as more if it is larger. With facilities and onward hauls, the whole plan "
        f"emits {with_tours} kg with these tours, against {planned} kg in full loads."
    )


def fill(share: float) -> str:
    """How full trucks come back."""
    return "-" if math.isnan(share) else percent(share)


def finding(analysis: Analysis) -> str:
    """The tours against fetching each collection alone."""
    tours, alone, _ = analysis.tables["ways"].to_dict("records")
    if not tours["trips"]:
        return "Nothing needs collecting by tour."
    sites = counted(analysis.tables["stops"]["site"].nunique(), "source")
    said = (
        f"{counted(int(tours['trips']), 'trip')} of {roughly(tours['km'])} km in all "
        f"serve {sites}, and come back {fill(tours['fill'])} full."
    )
    if alone["trips"] > tours["trips"] and not math.isnan(alone["km"]):
        trips, km = counted(int(alone["trips"]), "trip"), roughly(alone["km"])
        said += f" Fetching each collection alone would take {trips} and {km} km."
    return said


def choice(analysis: Analysis, currency: str, names: phrases.Names) -> str:
    """Whether tours change the facilities, and what that saves. Blank if that was not asked."""
    if not analysis.options["choose_sites"]:
        return ""
    summary = _summary(analysis)
    if summary["same_sites"]:
        return "With tours priced in, no better facilities than the plan's were found."
    rows = {(r.site, r.technology): r for r in analysis.tables["facilities"].itertuples()}
    before = {key: Build(row.plan_modules) for key, row in rows.items() if row.plan_modules}
    after = {key: Build(row.modules) for key, row in rows.items() if row.modules}
    said = f"With tours priced in, the best choice found {phrases.swaps(before, after, names)}."
    if math.isnan(summary["saving"]):
        return f"{said} No tours were found for the plan's own facilities."
    weights = analysis.options["weights"]
    changes = and_list(
        wording.objective_amount(abs(change), {name: 1}, currency)
        + (" more" if change > 0 else " less")
        for name in weights
        if (change := summary[f"{name}_change"])
    )
    if len(weights) > 1:
        said += f" Against tours for the plan's facilities, that is {changes or 'no change'}."
        return f"{said} Better tours on either side could change that."
    share = percent(summary["saving"] / abs(summary["objective"] + summary["saving"] or 1))
    saved = wording.objective_amount(summary["saving"] / weights["cost"], {"cost": 1}, currency)
    said += f" That saves {saved} ({share}) against tours for the plan's facilities."
    if (saving := Estimate.read(summary, "saving")).is_narrow:
        return said
    proven = phrases.ranged(saving, lambda end: figure(end / weights["cost"]))
    return f"{said} With the best possible tours on both sides, the saving is {proven}."


def aim(analysis: Analysis, currency: str) -> str:
    """What the tours minimise."""
    weights = analysis.options["weights"]
    if len(weights) == 1:
        return "The tours are sought for the least cost."
    prices = and_list(
        f"a unit of {wording.WORDS[name].noun} at {weight / weights['cost']:.3g} {currency}".strip()
        for name, weight in weights.items()
        if name != "cost"
    )
    return f"The tours keep the plan's own trade-off, which prices {prices}."


def proof(analysis: Analysis, currency: str) -> str:
    """What is and is not known of how good they are."""
    summary, weights = _summary(analysis), analysis.options["weights"]
    said = "They were found by a search, with no proof that they are the best."
    if math.isnan(summary["bound"]):
        return said
    most = wording.objective_amount(summary["objective"] - summary["bound"], weights, currency)
    return (
        f"{said} On the same legs, none can save more than {most} "
        f"({gap_percent(summary['gap'])} of the whole), and that bound is a loose one."
    )
