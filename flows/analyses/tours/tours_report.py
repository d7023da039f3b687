"""Collection tours as terminal text, as JSON and as a section of the report."""

import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely

from flows.analyses.case_wording import CaseSection
from flows.project import Project
from flows.steps.stored_results import load_run
from geodata import mercator
from geodata.arrays import Floats
from geodata.messages import listing
from planner import formatting
from planner.designs import Build
from planner.formatting import (
    and_list,
    finite,
    in_units,
    percent,
    plain_figure,
    quantity,
    roughly,
    sentences,
    text_table,
)
from planner.language import N_, _, ngettext, spoken, term
from planner.measures import MEASURES
from planner.proven_ranges import Estimate
from planner.report import wording
from planner.report.disclosure.analysis_figures import AnalysisRounding
from planner.report.disclosure.perturbation import COARSE, significant
from planner.report.map.basemap import ReferenceLayers
from planner.report.map.sketch_maps import LandFrame
from planner.report.phrases import Names, ranged, swaps
from planner.report.report_data import Records, Rounds, records
from planner.results import Analysis, Plan

_MOST_TOURS = 15
_MOST_STOPS = 6
_QUALITY_KEYS = ("objective", "bound", "same_sites", "saving", "saving_low", "saving_high")
# Okabe and Ito's, which colour-blind readers tell apart, less the yellow.
_COLOURS = ("#17232d", "#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00")
_WAYS = {
    "tours": N_("on these tours"),
    "alone": N_("with each collection fetched alone"),
    "plan": N_("as the plan assumed: in full loads"),
}


class ToursSection(CaseSection):
    """The tours on a map and in tables. Those with several stops come first."""

    exports_shapes = True
    haulage_note = N_("Collection rounds have their own section.")

    @property
    def currency(self) -> str:
        return self.report.study.settings.currency

    @property
    def question(self) -> str:
        if self.analysis.options["choose_sites"]:
            return _("Would collection rounds change the sites?")
        return _("How would the waste be collected?")

    @property
    def answer(self) -> str:
        choice = _choice(self.analysis, self.currency, self.names)
        return f"{choice} {_finding(self.analysis)}".strip()

    @cached_property
    def tours(self) -> Records:
        """The tours, each with its `stops`. The first few rounds have a `colour` of their own.

        Each of those has a greater `width` than the one that is drawn over it, so none is hidden.
        """
        stops = _stops_of(self.analysis)
        rows = list(records(self.analysis.tables["tours"]))
        rows.sort(key=lambda row: row["stop_count"] == 1)
        for at, row in enumerate(rows):
            row |= {"stops": stops[row["tour"]], "colour": "", "width": 1}
            if at < len(_COLOURS) and row["stop_count"] > 1:
                row |= {"colour": _COLOURS[at], "width": 1.5 + 1.25 * at}
        return rows

    @property
    def rounds(self) -> Rounds | None:
        drawn = [row for row in self.tours if row["geometry"] is not None]
        return Rounds(pd.DataFrame(drawn), self.analysis.tables["facilities"]) if drawn else None

    @cached_property
    def _lines(self) -> Any:
        return self.analysis.tables["tours"]["geometry"].dropna().to_numpy()

    @cached_property
    def frame(self) -> LandFrame | None:
        return LandFrame.around(shapely.get_coordinates(self._lines)) if len(self._lines) else None

    @cached_property
    def _scenery(self) -> ReferenceLayers:
        frame, lonlat = self.frame, shapely.get_coordinates(self._lines)
        assert frame is not None
        bounds = mercator.bounds(lonlat, frame.unit * max(frame.width, frame.height) / 2)
        return ReferenceLayers.of(self.report, bounds)

    def backdrop(self, frame: LandFrame) -> dict[str, str]:
        """Return the paths of the water and the roads."""
        return frame.backdrop(self.report, self._scenery) if self.report.geography else {}

    @property
    def drawn(self) -> Records:
        """The tours that have a course, from the one that is drawn first."""
        return [row for row in reversed(self.tours) if row["geometry"] is not None]

    def frame_of(self, tour: dict[str, Any]) -> LandFrame:
        """Return the frame of a map of one tour alone, of which four fit on a page."""
        return LandFrame.around(shapely.get_coordinates(tour["geometry"]), narrowest=1.15)

    def places(self, sites: Iterable[str]) -> Floats:
        """Return the longitude and latitude of some sites."""
        return np.asarray(self.report.sites.loc[list(sites), ["lon", "lat"]], float)

    def depots(self, frame: LandFrame, tours: Records) -> Records:
        """Return the tours' depots, with `label`, `role`, `x`, `y` and their label's `side`."""
        built = self.analysis.tables["facilities"].query("modules > 0")
        rows = built.merge(self.report.facilities[["site", "technology", "role", "label"]])
        rows = rows[rows["site"].isin([tour["site"] for tour in tours])].drop_duplicates("site")
        percent = frame.percent(frame.place(self.places(rows["site"])))
        sides = frame.label_sides(percent, rows["label"])
        return records(rows.assign(x=percent[:, 0], y=percent[:, 1], side=sides))

    @property
    def ways(self) -> Records:
        return _ways(self.analysis)

    @property
    def co2_note(self) -> str:
        return _co2_note(self.analysis, self.plan)

    @property
    def method_note(self) -> str:
        return _method_note(self.analysis, self.currency)

    def with_rounded_figures(self, rounding: AnalysisRounding) -> Analysis:
        """Disguise the stops' tonnes. A full truck can take no more, so there the trips change."""
        analysis = rounding.rounded(self.analysis, fine_tables=("tours", "stops", "legs", "hauls"))
        true = self.analysis.tables
        stops, tours = rounding.factors.perturbed(true["stops"], "tonnes"), true["tours"]
        in_all_t = tours["times"] * tours["tour"].map(stops.groupby("tour")["tonnes"].sum())
        is_full = (tours["stop_count"] == 1) & (tours["tonnes"] > 0.9 * tours["capacity_t"])
        times = tours["times"].mask(is_full, np.ceil(in_all_t / tours["capacity_t"])).astype(int)
        tonnes = np.minimum(significant(in_all_t / times, COARSE), tours["capacity_t"])
        exact = tours[["km", "hours"]]
        tours = analysis.tables["tours"].assign(times=times, tonnes=tonnes, **exact)
        tables = {"stops": stops, "tours": tours, "legs": true["legs"].assign(load_t=np.nan)}
        return replace(analysis, tables={**analysis.tables, **tables})


SECTION = ToursSection


def terminal_text(project: Project, analysis: Analysis) -> str:
    """Return the totals, a comparison of the ways to collect, and the longest tours."""
    currency, names = project.settings_of(analysis).currency, project.names_of(analysis)
    stops = {tour: map(names.site, sites) for tour, sites in _stops_of(analysis).items()}
    plan = load_run(project, analysis.run_id).plans[(analysis.plan or 1) - 1]
    summary = _summary(analysis)
    measures = [name for name in MEASURES if name == "cost" or summary[name]]
    amounts = ["trips", "km", "hours", *measures]
    ways = [
        [*(plain_figure(row[name]) for name in amounts), row["fill_text"], row["label"]]
        for row in _ways(analysis)
    ]
    tours = analysis.tables["tours"].sort_values("stop_count", ascending=False, kind="stable")
    rounds = [
        [
            *(str(row.tour), str(row.times), *map(plain_figure, (row.tonnes, row.km, row.hours))),
            f"{row.vehicle} from {names.site(row.site)}: "
            f"{listing(stops[row.tour], most=_MOST_STOPS)}",
        ]
        for row in tours.itertuples()
    ]
    totals = ", ".join(f"{name} {plain_figure(summary[name])}" for name in measures)
    parts = [
        f"Run {analysis.run_id}, plan {analysis.plan}, with tours: {totals}",
        _choice(analysis, currency, names),
        text_table([*amounts, "fill", "the collection"], ways),
        _co2_note(analysis, plan),
        text_table(["tour", "times", "tonnes", "km", "hours", "stops"], rounds, _MOST_TOURS),
        _method_note(analysis, currency),
    ]
    return formatting.in_ascii("\n\n".join(filter(None, parts)))


def json_text(analysis: Analysis) -> str:
    """Return the fixed JSON shape of `tours`."""
    tables, summary, stops = analysis.tables, _summary(analysis), _stops_of(analysis)
    built = tables["facilities"].query("modules > 0")[["site", "technology", "modules"]]
    tours = [
        {"site": row["site"], "vehicle": row["vehicle"], "stops": stops[row["tour"]]}
        | {name: finite(row[name]) for name in ("times", "tonnes", "km", "hours")}
        for row in tables["tours"].to_dict("records")
    ]
    document = {
        "cost": summary["cost"],
        "facilities": formatting.json_rows(built),
        "tours": tours,
        "analysis": analysis.id,
        "run": analysis.run_id,
        "plan": analysis.plan,
        "complete": analysis.complete,
        "totals": {name: finite(summary[name]) for name in MEASURES},
        "weights": analysis.options["weights"],
        **{name: finite(summary[name]) for name in _QUALITY_KEYS},
    }
    return json.dumps(document, allow_nan=False)


def _summary(analysis: Analysis) -> dict[str, Any]:
    (row,) = analysis.tables["summary"].to_dict("records")
    return dict(row)


def _stops_of(analysis: Analysis) -> dict[int, list[str]]:
    """Return each tour's sites in order."""
    stops = analysis.tables["stops"].drop_duplicates(["tour", "stop"])
    return {tour: sites.tolist() for tour, sites in stops.groupby("tour")["site"]}


def _counts_laden_km_only(analysis: Analysis) -> bool:
    """Return whether the tours were stored before fares and empty km were counted."""
    return bool(analysis.tables["tours"]["fares"].isna().any())


def _ways(analysis: Analysis) -> list[dict[str, Any]]:
    """Return the ways to collect the supply, with NaN for a figure that is not comparable."""
    rows = analysis.tables["ways"].copy()
    if _counts_laden_km_only(analysis):
        rows.loc[rows["way"] != "plan", ["co2", "env_cost"]] = math.nan
    return records(
        rows.assign(label=rows["way"].map(_WAYS).map(term), fill_text=rows["fill"].map(_fill))
    )


def _co2_note(analysis: Analysis, plan: Plan) -> str:
    """Return how the CO2 of the ways to collect is counted and compares. Blank without CO2."""
    if _counts_laden_km_only(analysis):
        return _(
            "These tours were found before fares and the CO₂ of empty running were counted. "
            "Finding them again gives those figures."
        )
    if not analysis.tables["ways"]["co2"].any():
        return ""
    # The rows end at the first facility, which need not be the same one in each.
    with_tours, planned = (
        quantity(totals["co2"], "kg", roughly) for totals in (_summary(analysis), plan.totals)
    )
    return _(
        "CO₂ counts every {kilometre}, laden or empty. A truck with no figure of its own counts as "
        "one of the plan's, or as more if it is larger. With facilities and onward hauls, the "
        "whole plan emits {amount} with these tours, against {planned} in full loads.",
        amount=with_tours,
        planned=planned,
    )


def _fill(share: float) -> str:
    """Return how full the trucks come back, as text."""
    return "-" if math.isnan(share) else percent(share)


def _finding(analysis: Analysis) -> str:
    """Return how the tours compare with fetching each collection alone."""
    tours, alone, _plan = analysis.tables["ways"].to_dict("records")
    if not tours["trips"]:
        return _("Nothing needs collecting by tour.")
    text = ngettext(
        "{n} trip of {length} in all serves {sources}, and comes back {share} full.",
        "{n} trips of {length} in all serve {sources}, and come back {share} full.",
        int(tours["trips"]),
        length=quantity(tours["km"], "km", roughly),
        sources=ngettext("{n} source", "{n} sources", analysis.tables["stops"]["site"].nunique()),
        share=_fill(tours["fill"]),
    )
    if alone["trips"] <= tours["trips"] or math.isnan(alone["km"]):
        return text
    otherwise = ngettext(
        "Fetching each collection alone would take {n} trip and {length}.",
        "Fetching each collection alone would take {n} trips and {length}.",
        int(alone["trips"]),
        length=quantity(alone["km"], "km", roughly),
    )
    return sentences(text, otherwise)


def _choice(analysis: Analysis, currency: str, names: Names) -> str:
    """Return whether tours change the facilities, and what that saves. Blank if not asked."""
    if not analysis.options["choose_sites"]:
        return ""
    summary = _summary(analysis)
    if summary["same_sites"]:
        return _("With tours priced in, no better facilities than the plan's were found.")
    rows = {(r.site, r.technology): r for r in analysis.tables["facilities"].itertuples()}
    before = {key: Build(row.plan_modules) for key, row in rows.items() if row.plan_modules}
    after = {key: Build(row.modules) for key, row in rows.items() if row.modules}
    changes = swaps(before, after, names)
    text = _("With tours priced in, the best choice found {changes}.", changes=changes)
    return sentences(text, *_saving(summary, analysis.options["weights"], currency))


def _saving(summary: dict[str, Any], weights: dict[str, float], currency: str) -> Iterator[str]:
    """Yield what other facilities save, against tours for the plan's own."""
    if math.isnan(summary["saving"]):
        yield _("No tours were found for the plan's own facilities.")
    elif len(weights) > 1:
        changes = and_list(
            _(
                N_("{size} more") if change > 0 else N_("{size} less"),
                size=wording.objective_amount(abs(change), {name: 1}, currency),
            )
            for name in weights
            if (change := summary[f"{name}_change"])
        )
        yield _(
            "Against tours for the plan's facilities, that is {changes}. Better tours on either "
            "side could change that.",
            changes=changes or _("no change"),
        )
    else:
        yield _(
            "That saves {amount} ({share}) against tours for the plan's facilities.",
            amount=wording.objective_amount(
                summary["saving"] / weights["cost"], {"cost": 1}, currency
            ),
            share=percent(summary["saving"] / abs(summary["objective"] + summary["saving"] or 1)),
        )
        if not (saving := Estimate.read(summary, "saving")).is_narrow:
            proven = ranged(saving, lambda end: formatting.figure(end / weights["cost"]))
            yield _(
                "With the best possible tours on both sides, the saving is {range}.", range=proven
            )


def _method_note(analysis: Analysis, currency: str) -> str:
    """Return what the tours minimise, and what is and is not known of how good they are."""
    summary, weights = _summary(analysis), analysis.options["weights"]

    def price(name: str) -> str:
        money = in_units(weights[name] / weights["cost"], per=wording.UNITS.get(name, ""))
        amount = f"{spoken().number(f'{money:.3g}')} {currency}".strip()
        return _("a unit of {measure} at {price}", measure=wording.noun(name), price=amount)

    aim = _("The tours are sought for the least cost.")
    if len(weights) != 1:
        prices = and_list(price(name) for name in weights if name != "cost")
        aim = _("The tours keep the plan's own trade-off, which prices {prices}.", prices=prices)
    doubt = _("They were found by a search, with no proof that they are the best.")
    if math.isnan(summary["bound"]):
        return sentences(aim, doubt)
    bound = _(
        "On the same legs, none can save more than {amount} ({share} of the whole), and that bound "
        "is a loose one.",
        amount=wording.objective_amount(summary["objective"] - summary["bound"], weights, currency),
        share=formatting.gap_percent(summary["gap"]),
    )
    return sentences(aim, doubt, bound)
