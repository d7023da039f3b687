"""The tables of `robustness`, and the proven range of each site's share."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from flows.analyses import case_ranges
from flows.analysis_registry import AnalysisKind, LoadRun, Tables
from planner.proven_ranges import Estimate
from planner.results import Analysis
from warehouse.tables.table import Layouts, big_integer, layout, number, text

_LAYOUTS: Layouts = {
    "sites": layout(
        "How often a site is chosen.",
        case_ranges.SITE,
        case_ranges.CHOSEN,
        case_ranges.EXISTING,
        big_integer("front_count", "The front's `optimal` plans that build here."),
        *case_ranges.ranged("front_share", "Their share of the front."),
        big_integer("draw_count", "The draws whose `optimal` plan builds here."),
        *case_ranges.ranged("draw_share", "Their share of the draws that have a plan."),
    ),
    "draws": layout(
        "The best plan for one draw.",
        case_ranges.CASE_ID,
        *case_ranges.CASE_RESULT,
        *case_ranges.REGRET,
    ),
    "factors": layout(
        "A factor by which a draw changes the study.",
        case_ranges.CASE_ID,
        text("kind", "`tonnes`, `building`, `processing` or `haulage`."),
        text("name", "The site, or for processing the technology. Empty for haulage."),
        number("factor", "The factor."),
    ),
    "facilities": case_ranges.CASE_FACILITIES,
}


def shares_of(name: str, counts: Sequence[int], proven: int, unproven: int) -> dict[str, list[Any]]:
    """Return the columns `NAME_count` and `NAME_share`, from how many plans use each site.

    The best plan of each `unproven` search may or may not use a site, which gives the range.
    """
    every = proven + unproven or math.nan
    shares = [Estimate(n / (proven or math.nan), n / every, (n + unproven) / every) for n in counts]
    cells = pd.DataFrame(
        {f"{name}_count": int(count)} | share.columns(f"{name}_share")
        for count, share in zip(counts, shares, strict=True)
    )
    return dict(cells.to_dict("list"))


def _add_ranges(analysis: Analysis, load_run: LoadRun) -> Tables:
    tables = case_ranges.with_regrets(analysis, load_run, "draws")
    status, sites = tables["draws"].set_index("case_id")["status"], tables["sites"]
    proven, built = status.index[status == "optimal"], tables["facilities"]
    built = built[built["case_id"].isin(proven) & (built["modules"] > 0)]
    counts = sites["site"].map(built.groupby("site")["case_id"].nunique()).fillna(0)
    unproven = int((~status.isin(case_ranges.FINISHED)).sum())
    sites = sites.assign(**shares_of("draw", counts.tolist(), len(proven), unproven))
    if not analysis.complete:
        # An older release did not store its front's gaps, so such a share may be of rough plans.
        sites["front_share"] = sites["front_share"].where(sites["front_share_high"].notna())
    order = ["draw_count", "front_count", "chosen"]
    return {**tables, "sites": sites.sort_values(order, ascending=False, kind="stable")}


KIND = AnalysisKind(
    name="robustness",
    position=50,
    layouts=_LAYOUTS,
    ranged={"draws": "regret"},
    add_ranges=_add_ranges,
)
