"""Who bears a plan's risk, as terminal text and as a section of the report."""

import logging
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from flows.analyses.burden import burden_map
from flows.analyses.burden.burden_map import DistrictFrame
from flows.analyses.burden.district_words import Bearings, count_of, with_names
from flows.analyses.observed_hauls import ON_TODAYS_ROUTES
from flows.project import Project
from flows.steps.stored_results import StoredPlan
from geodata.districts.settings import CAPS, NO_CATEGORY, RESIDENT_CAP, TOTAL_CAP, Cap, Districts
from geodata.errors import InputError
from geodata.messages import counted, listing
from planner.formatting import (
    in_ascii,
    labelled,
    percent,
    plain_figure,
    plain_gap,
    sentences,
    text_table,
)
from planner.language import N_, _, term
from planner.proven_ranges import Estimate
from planner.report import wording
from planner.report.disclosure.analysis_figures import AnalysisRounding
from planner.report.phrases import NOT_SETTLED, Names, compared, ranged
from planner.report.plain_text import discounting_note
from planner.report.report_data import AnalysisSection, Records, records
from planner.results import Analysis
from planner.study.settings import Settings

_log = logging.getLogger("hazplan")
_SHOWN = 10
_LISTED = 50
_MOST_ZONES = 15
_MOST_GROUPS = 40
_CODE = re.compile(r"(?=.*\d)[\w/.-]{1,24}")  # Short enough to stay on one line of a phone.
# The parts of a plan's risk that belong to no district.
_UNPLACED = {
    "outside": N_("People outside every district"),
    "places": N_("People counted at work, at school or at other places"),
    "assumed": N_("People assumed where the population layer has no data"),
    "listed_lanes": N_("Listed lanes, which have no course on the map"),
    "uncounted": N_("Sites whose given people are not in the population layer"),
    "stock": N_("Stock"),
    "markets": N_("Sales and purchases"),
}
# The stored words for groups that are not the study's own. `term` translates them.
_GROUPS = (N_("Under 15"), N_("Aged 15 to 64"), N_("Aged 65 and over"), N_("(blank)"))


class MapView(NamedTuple):
    """One way to shade the map. `letter` is its name in the style sheet."""

    letter: str
    title: str
    column: str
    limits: list[float]

    @property
    def legend(self) -> list[tuple[int, str]]:
        return burden_map.legend(self.limits)


class BurdenSection(AnalysisSection):
    """Which districts and groups bear the plan's risk, on a map and in tables."""

    count_of = staticmethod(count_of)

    @property
    def question(self) -> str:
        return _("Who bears the risk?")

    @cached_property
    def summary(self) -> dict[str, Any]:
        return records(self.analysis.tables["summary"])[0]

    @cached_property
    def zones(self) -> pd.DataFrame:
        zones = self._named("zones")
        return zones.assign(rank=np.arange(1, len(zones) + 1))

    @property
    def caps(self) -> dict[Cap, float]:
        return _caps(self.analysis)

    @property
    def is_per_resident(self) -> bool:
        return RESIDENT_CAP in self.caps

    @cached_property
    def allowed(self) -> pd.Series:
        """The most risk that the caps allow each zone."""
        by_residents = self.zones["residents"] * self.caps.get(RESIDENT_CAP, np.nan)
        return by_residents.fillna(np.inf).clip(upper=self.caps.get(TOTAL_CAP))

    @cached_property
    def bearing(self) -> pd.DataFrame:
        return self.zones[self.zones["risk"] > 0]

    @property
    def average(self) -> float:
        return float(self.zones["risk"].sum() / self.summary["residents"])

    @cached_property
    def hardest_hit(self) -> dict[str, Any]:
        """The zone with most risk for each resident."""
        return dict(self.bearing.loc[self.bearing["risk_per_resident"].idxmax()])

    @cached_property
    def half(self) -> tuple[int, float]:
        """How many zones bear the worse half of the risk, and their share of the residents."""
        zones = self.bearing.sort_values("risk_per_resident", ascending=False)
        risk, people = (np.cumsum([0, *zones[name]]) for name in ("risk", "residents"))
        share = np.interp(risk[-1] / 2, risk, people) / self.summary["residents"]
        return int(np.searchsorted(risk, risk[-1] / 2)), float(share)

    @cached_property
    def listed(self) -> Records:
        """The zones with most risk."""
        rows = records(self.bearing[:_LISTED])
        return [row | {"is_code": bool(_CODE.fullmatch(row["name"]))} for row in rows]

    @property
    def warnings(self) -> list[str]:
        """Its warnings, without those on today's routes that an earlier section gives."""
        earlier = takewhile(lambda other: other is not self.analysis, self.report.analyses)
        given = {t for other in earlier for t in other.warnings if t.startswith(ON_TODAYS_ROUTES)}
        return [text for text in self.analysis.warnings if text not in given]

    @property
    def answer(self) -> str:
        if not self.listed:
            nowhere = _("None of it can be placed on the map.")
            return nowhere if self.summary["risk"] else _("It has none.")
        top = self.listed[0]
        name = top["name"] + (f" ({near})" if (near := self.bearings.of(top)) else "")
        return _(
            "{district} bears most: {share} of it.", district=name, share=percent(top["share"])
        )

    @cached_property
    def bearings(self) -> Bearings:
        return Bearings(self.report.layers, self.summary["noun"])

    def _named(self, table: str) -> pd.DataFrame:
        return with_names(self.analysis.tables[table], self.analysis.options.get("id_column", ()))

    @cached_property
    def _labelled(self) -> pd.DataFrame:
        keys = self.report.study.settings.districts
        labels = {**(keys.labels if keys else {}), **self.analysis.options.get("labels", {})}
        rows, label = self.analysis.tables["groups"], Districts(labels=labels).label
        return rows.assign(**{c: rows[c].map(label).map(term) for c in ("column", "group")})

    @property
    def ranked_groups(self) -> Records:
        """The groups, from the one whose people bear most."""
        rows = self._labelled.dropna(subset="times_average")
        rows = rows[rows["group"] != term(NO_CATEGORY)].sort_values(
            "times_average", ascending=False
        )
        return [
            row | {"label": ": ".join(dict.fromkeys([row["column"], row["group"]]))}
            for row in records(rows)
        ]

    @property
    def shown(self) -> int:
        return _SHOWN if len(self.listed) > _SHOWN + 2 else len(self.listed)

    @property
    def rest(self) -> Records:
        """The lines that bring the table up to the plan's total."""
        rows = self.analysis.tables["unplaced"]
        rest = records(rows.assign(name=rows["part"].map(_UNPLACED).map(term)))
        if len(others := self.zones[self.shown :]):
            name = count_of(self.summary["noun"], len(others), others=True)
            sums = others[["residents", "site_risk", "risk", "share"]].sum()
            rest.insert(0, {**sums, "name": name})
        return rest

    @property
    def groups(self) -> list[tuple[str, Records]]:
        """The columns of counts as one table, and a table for each column of categories."""
        rows = self._labelled
        widest = max(rows["times_average"].fillna(0).max(), 1) if len(rows) else 1
        rows = rows.assign(width=100 * rows["times_average"].fillna(0) / widest, mark=100 / widest)
        heading = rows["column"].mask(rows["column"] == rows["group"], _("Group"))
        return [
            (str(name), records(of_heading))
            for name, of_heading in rows.groupby(heading, sort=False)
        ]

    @property
    def from_today(self) -> tuple[str, Records]:
        """A sentence on the change from today, and the districts that gain or lose most."""
        return _from_today(self._named("today"), self.summary["noun"], _LISTED)

    @property
    def binding(self) -> list[str]:
        return list(self.zones["name"][self.zones["binds"]])

    @property
    def over_without_cap(self) -> Records:
        """The zones that would pass a cap, from the one that would pass it by the most times."""
        over = self.zones.assign(times=self.zones["uncapped_risk"] / self.allowed)
        over = over[over["times"] > 1 + 1e-6]
        return records(over.sort_values(["times", "uncapped_risk"], ascending=False))

    @property
    def most_added(self) -> dict[str, Any] | None:
        """The zone to which the cap moves most risk, if that is notable."""
        added = (self.zones["risk"] - self.zones["uncapped_risk"]).fillna(0)
        notable = added[added > 1e-3 * self.allowed]
        return dict(self.zones.loc[notable.idxmax()]) if len(notable) else None

    @property
    def facilities(self) -> Records:
        rows = self.analysis.tables["facilities"]
        return records(rows.assign(label=rows["site"].map(self.report.sites["label"])))

    @cached_property
    def views(self) -> list[MapView]:
        limits = burden_map.class_limits
        totals = limits(self.zones[["risk", "uncapped_risk"]].max(axis=1).to_numpy(float))
        per_resident = limits(self.zones["risk_per_resident"].fillna(0).to_numpy(float))
        views = [
            MapView("r", _("Risk"), "risk", totals),
            MapView("p", _("Per resident"), "risk_per_resident", per_resident),
        ]
        if self.zones["uncapped_risk"].notna().any():
            views.append(MapView("u", _("Risk without the cap"), "uncapped_risk", totals))
        return views

    @cached_property
    def map(self) -> dict[str, Any]:
        """The drawing, and what stands on it at so many percent from the left and the top."""
        report, zones = self.report, self.zones
        lines = report.route_lines[report.shipments(self.plan)["path"].unique()]
        lines = lines[~shapely.is_missing(lines)]
        built = report.built(self.plan).query("not is_idle").drop_duplicates("site")
        places = report.sites.loc[built["site"], ["lon", "lat"]].to_numpy(float)
        frame = self._frame(lines, places)
        shapes = frame.shapes(zones["geometry"].to_numpy())
        shades = {
            view.letter: burden_map.shade(zones[view.column].fillna(0).to_numpy(float), view.limits)
            for view in self.views
        }
        titles = [
            labelled(name, wording.index(risk)) for name, risk in zones[["name", "risk"]].to_numpy()
        ]
        ranked = np.flatnonzero(~shapely.is_empty(shapes[: self.shown]))
        targets = shapely.get_coordinates(shapely.point_on_surface(shapes[ranked]))
        pins = frame.place(places)
        pins_percent = frame.percent(pins).tolist()
        numbers, leaders = burden_map.call_out(frame, targets, pins)
        return {
            "size": (frame.width, frame.height),
            "zones": burden_map.draw_zones(shapes, shades, titles),
            "binding": burden_map.outline(shapes[zones["binds"].to_numpy(bool)]),
            "routes": burden_map.draw_lines(frame.shapes(lines)),
            "facilities": list(zip(built["role"], built["label"], pins_percent, strict=True)),
            "leaders": leaders,
            "ranks": list(zip(ranked + 1, frame.percent(numbers).tolist(), strict=True)),
            "scale": frame.scale_bar(0.2),
        }

    def _frame(self, lines: np.ndarray, places: np.ndarray) -> DistrictFrame:
        """Return a frame around the plan, and around what would bear risk without the cap."""
        region = self.report.study.settings.region
        assert region is not None
        zones = self.zones[(self.zones["risk"] > 0) | (self.zones["uncapped_risk"] > 0)]
        middles = shapely.point_on_surface(zones["geometry"].to_numpy())
        lonlat = np.vstack([shapely.get_coordinates(np.append(lines, middles)), places])
        return DistrictFrame.around(lonlat, max(*self.report.bands_m, region.site_radius_m))

    @property
    def districts(self) -> pd.DataFrame | None:
        return self.analysis.tables["zones"] if self.analysis.options.get("file") else None

    def relabelled(self, then: Settings, now: Settings) -> Analysis:
        """Take today's credit and labels, if it used the study's own layer and wording."""
        old, new = then.districts or Districts(), now.districts or Districts()
        options = dict(self.analysis.options)
        if options.get("checksum") == old.checksum == new.checksum:
            for key in ("credit", "labels"):
                if (options.get(key) or None) == (getattr(old, key) or None):
                    options[key] = getattr(new, key)
        return replace(self.analysis, options=options)

    def with_rounded_figures(self, rounding: AnalysisRounding) -> Analysis:
        """Round each district's risk coarsely, but never to the cap or across it."""
        analysis = rounding.rounded(self.analysis, fine_tables=("zones", "unplaced", "today"))
        if not self.caps:
            return analysis
        cap, exact, zones = self.allowed, self.zones, analysis.tables["zones"]
        was_over, uncapped = exact["uncapped_risk"] > cap * (1 + 1e-6), zones["uncapped_risk"]
        zones = zones.assign(
            risk=zones["risk"].clip(upper=cap).mask(exact["binds"], cap),
            uncapped_risk=uncapped.clip(upper=cap).mask(was_over, uncapped.clip(lower=1.01 * cap)),
        )
        if (most := self.caps.get(RESIDENT_CAP)) is not None:
            is_at_cap = exact["risk_per_resident"] >= most * (1 - 1e-6)
            shown = zones["risk_per_resident"].clip(upper=most).mask(is_at_cap, most)
            zones = zones.assign(risk_per_resident=shown)
        return replace(analysis, tables={**analysis.tables, "zones": zones})


SECTION = BurdenSection


def layers_for_export(
    stored: StoredPlan, analyses: Sequence[Analysis], numbers: Sequence[int]
) -> dict[str, pd.DataFrame]:
    """Return the layer of districts, if the run has a region and its districts can be read."""
    if stored.inputs.snapshot_id is None:
        return {}
    from flows.analyses.burden.burden_layer import districts_layer

    try:
        return {"districts": districts_layer(stored, analyses, numbers)}
    except InputError as error:
        _log.warning("The layer districts is left out. %s", error)
        return {}


def terminal_text(project: Project, analysis: Analysis) -> str:
    """Return the districts with most risk, the groups, and the price of any cap."""
    tables = analysis.tables
    (summary,) = tables["summary"].itertuples()
    parts = [
        f"Run {analysis.run_id}, plan {analysis.plan}: risk {plain_figure(summary.risk)}, by the "
        f"{counted(len(tables['zones']), summary.noun)} of {summary.source}",
        _zones_text(tables["zones"], tables["unplaced"], summary),
    ]
    if (tables["zones"]["name"] == "Zone " + tables["zones"]["district"]).all():
        hint = "`name_column=` and `id_column=` take its columns."
        parts.append(f"A zone's number is its row in the file. {hint}")
    if len(tables["today"]):
        parts += _today_text(tables["today"], summary.noun, project.settings_of(analysis))
    if len(tables["groups"]):
        parts.append(_groups_text(tables["groups"], analysis.options.get("labels", {})))
    if _caps(analysis):
        parts += _cap_text(analysis, summary, project.names_of(analysis))
    if len(tables["price"]):
        parts.append(discounting_note(project.settings_of(analysis)))
    return "\n\n".join(filter(None, parts))


def _caps(analysis: Analysis) -> dict[Cap, float]:
    """Return the value of each cap under which the plan was found."""
    summary = analysis.tables["summary"].iloc[0]
    return {cap: float(summary[cap.key]) for cap in CAPS if pd.notna(summary[cap.key])}


def _zones_text(zones: pd.DataFrame, unplaced: pd.DataFrame, summary: Any) -> str:
    amounts = ["residents", "lane_risk", "site_risk", "risk"]

    def line(row: Any, name: str) -> list[str]:
        per_resident = row["risk"] / row["residents"] if row["residents"] > 0 else float("nan")
        share = f"{row['risk'] / summary.risk:.1%}" if summary.risk else "-"
        return [
            *(plain_figure(row[column]) for column in amounts),
            share,
            plain_figure(per_resident),
            name,
        ]

    rows = [
        line(row, row["name"] + (" (at the cap)" if row["binds"] else ""))
        for row in zones[:_MOST_ZONES].to_dict("records")
    ]
    if len(rest := zones[_MOST_ZONES:]):
        rows.append(line(rest[amounts].sum(), counted(len(rest), f"other {summary.noun}")))
    rows += [line(row, _UNPLACED[row["part"]]) for row in unplaced.to_dict("records")]
    header = ["residents", "lane risk", "site risk", "risk", "share", "per resident", summary.noun]
    return text_table(header, rows)


def _from_today(rows: pd.DataFrame, noun: str, most: int) -> tuple[str, Records]:
    """Return a sentence on the change from today, and the `most` rows that change most."""
    change = rows["change"][rows["district"] != ""]
    rises, falls = (count_of(noun, int(side.sum())) for side in (change > 0, change < 0))
    text = _(
        "Against today's shipments, the risk from hauls rises in {rises} and falls in {falls}.",
        rises=rises,
        falls=falls,
    )
    if (change > 0).any():
        worst = rows["name"][change.idxmax()]
        text = sentences(text, _("It rises most in {district}.", district=worst))
    return text, records(rows.sort_values("change", key=abs, ascending=False, kind="stable")[:most])


def _today_text(rows: pd.DataFrame, noun: str, settings: Settings) -> list[str]:
    text, changed = _from_today(rows, noun, len(rows))
    lines = [
        [
            *(plain_figure(row[name]) for name in ("observed_lane_risk", "plan_lane_risk")),
            f"{'+' if row['change'] > 0 else ''}{plain_figure(row['change'])}",
            row["name"],
        ]
        for row in changed
    ]
    planned = f"plan, {settings.when(1)}" if settings.periods > 1 else "plan"
    return [text, text_table(["lane risk today", planned, "change", noun], lines, _MOST_ZONES)]


def _groups_text(groups: pd.DataFrame, labels: dict[str, str]) -> str:
    label = Districts(labels=labels).label
    rows = [
        [
            *map(plain_figure, (row.residents, row.risk, row.risk_per_resident)),
            f"{row.times_average:.2f}" if not math.isnan(row.times_average) else "-",
            ": ".join(map(label, dict.fromkeys([row.column, row.group]))),
        ]
        for row in groups.itertuples()
    ]
    header = ["residents", "risk", "per resident", "times the average", "group"]
    return text_table(header, rows, most=_MOST_GROUPS)


def _cap_text(analysis: Analysis, summary: Any, names: Names) -> Iterator[str]:
    zones, prices, changed = (analysis.tables[name] for name in ("zones", "price", "facilities"))
    uncapped = {TOTAL_CAP: zones["uncapped_risk"]}
    uncapped[RESIDENT_CAP] = uncapped[TOTAL_CAP] / zones["residents"]
    caps = _caps(analysis)
    for cap, most in caps.items():
        binding = zones["name"][zones["binds"] & (zones[cap.column] >= most * (1 - 1e-6))]
        where = f"binds in {listing(binding, most=8)}" if len(binding) else "is reached nowhere"
        text = f"The {cap.name} of {most:,.10g} {where}."
        if len(prices):
            without, worst = "it" if len(caps) == 1 else "either cap", uncapped[cap].idxmax()
            is_rough = prices["change"].isna().iloc[0]
            lead = "In the best plan that was found without" if is_rough else "Without"
            bears = "bears most per resident" if cap == RESIDENT_CAP else "bears most"
            amount = plain_figure(uncapped[cap][worst])
            text += f" {lead} {without}, {zones['name'][worst]} {bears}: {amount}."
        yield text
    if prices.empty:
        return
    rows = [
        [
            plain_figure(row["uncapped"]),
            plain_figure(row["capped"]),
            _change_text(row),
            row["measure"],
        ]
        for row in prices.to_dict("records")
    ]
    rows.append([plain_gap(summary.uncapped_gap), plain_gap(summary.gap), "", "gap"])
    yield text_table(["uncapped", "capped", "change", "measure"], rows)
    if len(changed):
        rows = [
            [
                str(row.uncapped_modules),
                str(row.capped_modules),
                names.facility(row.site, row.technology),
            ]
            for row in changed.itertuples()
        ]
        yield text_table(["uncapped", "capped", "modules of"], rows)


def _change_text(row: Any) -> str:
    if row["tie"]:
        return "tie"
    change = Estimate.read(row, "change")
    amount = ranged(change, lambda end: f"{'+' if end > 0 else ''}{plain_figure(end)}")
    has_share = row["uncapped"] > 0 and amount != NOT_SETTLED
    return in_ascii(f"{amount} ({compared(row, row['uncapped'])})" if has_share else amount)
