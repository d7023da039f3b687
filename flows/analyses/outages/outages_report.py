"""Outages, as terminal text and as a section of the report."""

import json
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from flows.analyses.outages.outages_findings import Findings, Row, strands, strands_then
from flows.analyses.outages.outages_tables import KIND
from flows.project import Project
from flows.steps.stored_results import StoredPlan, analyses_of_study, load_analysis
from geodata.arrays import Floats
from planner.formatting import (
    figure,
    in_ascii,
    in_units,
    percent,
    plain_figure,
    rough_count,
    roughly,
    text_table,
)
from planner.language import N_, _
from planner.report.disclosure.analysis_figures import AnalysisRounding, StepRounding
from planner.report.disclosure.anonymise import TableRedactor
from planner.report.disclosure.perturbation import COARSE, NoiseFactors, significant
from planner.report.map.basemap import ReferenceLayers, window_around
from planner.report.map.sketch_maps import LandFrame
from planner.report.report_data import AnalysisSection, Records, records
from planner.results import Analysis

_STEP = "rounded_to_t"  # the option that a public report's copy of the analysis gains
_MOST_LISTED = 10
_MOST_TOWNS = 8
_MARK_PERCENT = 2.4  # of the width of a map
_LEAST_REACH_DEGREES = 0.006  # A short detour is shown with the streets around it.


class Sketch(NamedTuple):
    """A map: its SVG `paths` by class, and `pins` with `kind`, `label`, `x`, `y` and `side`."""

    frame: LandFrame
    paths: dict[str, str]
    pins: Records


class OutagesSection(AnalysisSection):
    """The weak points of a network, ranked and mapped, and what the loss of each does."""

    exports_shapes = True
    most_mapped = _MOST_LISTED
    strands = staticmethod(strands)

    @property
    def question(self) -> str:
        if event := self.findings.event:
            texts = (
                N_("What would the event “{name}” do in today’s network?"),
                N_("What would the event “{name}” do?"),
            )
        elif self.findings.roads:
            texts = (
                N_("What if a plant or a bridge is out in today’s network?"),
                N_("What if a plant or a bridge is out?"),
            )
        else:
            texts = N_("What if a plant is out in today’s network?"), N_("What if a plant is out?")
        return _(texts[bool(self.analysis.plan)], name=event and event["title"])

    @property
    def answer(self) -> str:
        return self.findings.headline

    @cached_property
    def findings(self) -> Findings:
        labels, settings = self.report.sites["label"], self.report.study.settings
        return Findings(self.analysis, settings, lambda s: labels.get(s, s), self._figure)

    @property
    def step_t(self) -> float:
        """The step to which a public report has rounded the tonnes, or else 0."""
        return float(self.analysis.options.get(_STEP, 0))

    @staticmethod
    def change(value: float) -> str:
        return ("+" if value > 0 else "") + roughly(value)

    @staticmethod
    def risk_change(row: Row) -> str:
        """Return the change in risk as a percentage, unless there is usually none."""
        if np.isnan(share := row["risk_change_share"]) or not share:
            return roughly(row["risk_change"])
        return _(N_("{size} more") if share > 0 else N_("{size} less"), size=percent(share))

    @property
    def overview(self) -> Sketch | None:
        """A map of the sites and of the worst roads."""
        found = self.findings
        pins = [
            self._site_pin(row["site"], "site lost" if strands(row) else "site", row["rank"])
            for row in found.sites
        ]
        return self._sketch([*pins, *map(_road_pin, found.roads[:_MOST_LISTED])], {})

    def detour(self, row: Row, *, has_backdrop: bool) -> Sketch | None:
        """Return a map of what an outage takes, who is cut off, and where the waste goes instead.

        The backdrop of streets and water is most of a map's size, so only the worst have it.
        """
        found = self.findings
        shapes = {side["trucks"]: side["geometry"] for side in found.of(row, "detours")}
        shapes |= {f"{side['trains']} trains": side["geometry"] for side in found.of(row, "tracks")}
        if "closed_km" in row:
            shapes = {"zone": row["geometry"], **shapes}
        pins = [_road_pin(row)] if "lon" in row else []
        kind = "site lost" if strands(row) else "site"
        pins += [self._site_pin(site, kind, row["rank"]) for site in found.taken_out(row)]
        pins += [self._site_pin(site, "cut-off") | {"label": ""} for site in found.cut_off(row)]
        return self._sketch(pins, shapes, has_backdrop=has_backdrop) if shapes else None

    def with_rounded_figures(self, rounding: AnalysisRounding) -> Analysis:
        """Leave the rounding to `without_producer_names`, which also runs where no plan is."""
        return self.analysis

    def without_producer_names(self, redactor: TableRedactor) -> Analysis:
        """Round tonnes to a step. What follows from an outage's tonnes moves as those do."""
        share, true = self.analysis.options["share"], self.analysis.tables
        rounding, noise = StepRounding(redactor.producers), NoiseFactors(redactor.producers)
        outages = pd.concat(
            [true[name][["outage", "tonnes"]] for name in ("sites", "roads", "event")]
        )
        factor = (outages.set_index("outage")["tonnes"] / share).round(3).map(noise.of_amount)
        known, tables = {*self.report.study.sites["site"]}, {}
        for name, rows in true.items():
            cells: dict[str, Any] = {}
            for column, values in rows.items():
                if column == "tonnes" or column.endswith("_t"):
                    rates = rounding.rounded(values.abs() / share, rows["outage"])
                    cells[column] = np.sign(values) * rates * share
                elif column in ("cost_change", "risk_change", "risk_change_share", "loads"):
                    cells[column] = significant(values * rows["outage"].map(factor), COARSE)
            if "usual_shortfall_t" in rows:  # Rounding must not hide that an outage strands more.
                is_more = [strands_then(row) for row in records(rows)]
                least_t = cells["usual_shortfall_t"] + np.multiply(
                    is_more, rounding.step_t * share / 2
                )
                cells["stranded_t"] = np.maximum(cells["stranded_t"], least_t)
                # A difference that is rounded by itself would tell more of the true figures.
                is_then = (rows["added_period"] == rows["period"]) & (
                    rows["added_scenario"] == rows["scenario"]
                )
                more_t = (cells["stranded_t"] - cells["usual_shortfall_t"]) * is_more
                cells["added_t"] = np.where(is_then, more_t, cells["added_t"])
            if "site" in rows:  # One that only a later version of the study has gets no alias.
                cells["site"] = rows["site"].where(rows["site"].isin(known), _("an unnamed site"))
            tables[name] = rows.assign(**cells)
        options = {**self.analysis.options, _STEP: rounding.step_t * share}
        return redactor.in_analysis(replace(self.analysis, tables=tables, options=options))

    def _figure(self, amount: float) -> str:
        step = in_units(self.step_t, "t")
        if 0 < amount < step * 0.99:
            return _("under {amount}", amount=roughly(step, 2))
        return rough_count(amount, 3 if amount > 30 * step else 2) if step else figure(amount)

    def _site_pin(self, site: str, kind: str, rank: str = "") -> Row:
        place = self.report.sites[["label", "lon", "lat"]].reindex([site])
        return {"kind": kind, "rank": rank} | records(place)[0]

    def _sketch(
        self, pins: Records, shapes: dict[str, Any], *, has_backdrop: bool = True
    ) -> Sketch | None:
        pins = [pin for pin in pins if np.isfinite(pin["lon"] + pin["lat"])]
        if not (pins or shapes):
            return None
        places = np.reshape([(pin["lon"], pin["lat"]) for pin in pins], (-1, 2))
        lonlat = np.vstack([places, shapely.get_coordinates([*shapes.values()] or None)])
        around = lonlat.mean(axis=0) + _LEAST_REACH_DEGREES * np.array([[-1, -1], [1, 1]])
        frame = LandFrame.around(np.vstack([lonlat, around]))
        paths = frame.backdrop(self.report, self._scenery) if has_backdrop else {}
        for name in ("zone", "fewer", "fewer trains", "more", "more trains"):
            parts = shapely.get_parts(shapely.get_parts(shapes.get(name)))
            lines, areas = (parts[shapely.get_dimensions(parts) == n] for n in (1, 2))
            paths[name] = "".join([*map(frame.area, areas), *map(frame.line, lines)])
            paths[name] += frame.dots(
                shapely.get_coordinates(parts[shapely.get_dimensions(parts) == 0])
            )
        towns = self._scenery.names
        spots = frame.percent(frame.place(towns[["lon", "lat"]].to_numpy(float)))
        towns = towns[((spots > 0) & (spots < 100)).all(axis=1)][:_MOST_TOWNS]
        pins = [*pins, *records(towns.assign(kind="town", rank="", label=towns["name"]))]
        lonlat = np.reshape([(pin["lon"], pin["lat"]) for pin in pins], (-1, 2))
        spots = frame.percent(frame.place(lonlat))
        is_ranked = np.array([bool(pin["rank"]) for pin in pins], dtype=bool)
        spots[is_ranked] = _side_by_side(spots[is_ranked], frame)
        sides = frame.label_sides(spots, [pin["label"] for pin in pins]) if pins else []
        placed = zip(pins, spots.tolist(), sides, strict=True)
        return Sketch(
            frame, paths, [p | {"x": x, "y": y, "side": side} for p, (x, y), side in placed]
        )

    @cached_property
    def _scenery(self) -> ReferenceLayers:
        lonlat: Floats = self.report.site_lonlat
        return ReferenceLayers.of(self.report, window_around(lonlat, 0.5))


SECTION = OutagesSection


def analyses_for_report(stored: StoredPlan, latest: list[Analysis]) -> list[Analysis]:
    """Return the run's own outages, and the latest of today's network for each question."""
    todays: dict[str, int] = {}
    for header in analyses_of_study(stored, KIND):
        if header.options["snapshot_id"] == stored.inputs.snapshot_id:
            todays.setdefault(json.dumps([*map(header.options.get, KIND.distinct_by)]), header.id)
    return [*latest, *(load_analysis(stored.project, n) for n in sorted(todays.values()))]


def terminal_text(project: Project, analysis: Analysis) -> str:
    """Return the worst sites and roads, and what the loss of the worst of each does."""
    settings = project.settings_of(analysis)
    found = Findings(analysis, settings, project.names_of(analysis).site, plain_figure)
    about = f"Run {analysis.run_id}, plan {analysis.plan}" if analysis.plan else "Today's network"
    parts = [f"{about}: {found.headline}"]
    events = [found.event] if found.event else []
    way = "road or railway" if found.has_railway_structures else "road"
    for heading, rows in (("site", found.sites), (way, found.roads), ("event", events)):
        if rows:
            parts.append(_ranking(found, heading, rows))
            story = found.story(rows[0])
            lead = "In the event:" if found.event else f"Without {rows[0]['title']}:"
            parts.append("\n  ".join([lead, *story]) if story else "")
    return in_ascii("\n\n".join(filter(None, [*parts, *found.notes()])))


def _ranking(found: Findings, heading: str, rows: Records) -> str:
    headings = {"tonnes": "usual t", "stranded_t": "stranded t"}
    for name, text in (("usual_shortfall_t", "of it anyway"), ("stored_t", "stored t")):
        headings |= {name: text} if any(row[name] for row in rows) else {}
    headings |= {"added_t": "most added t"} if any(map(found.added_elsewhere, rows)) else {}
    headings |= {"cost_change": "cost change", "risk_change": "risk change"}
    lines = []
    for row in rows:
        place = f"{row['lon']:.5f}, {row['lat']:.5f}" if "lon" in row else ""
        notes = "".join(f" ({note})" for note in (place, found.when(row)) if note)
        lines.append([*(plain_figure(row[name]) for name in headings), row["title"] + notes])
    most = _MOST_LISTED if rows is found.roads else None
    return text_table([*headings.values(), heading], lines, most)


def _side_by_side(spots: Floats, frame: LandFrame) -> Floats:
    """Move each mark that an earlier one would hide a step towards the middle of the map."""
    spots, size = spots.copy(), _MARK_PERCENT * np.array([1, frame.width / frame.height])
    for at, spot in enumerate(spots):
        step = np.copysign(_MARK_PERCENT, 50 - spot[0])
        while (np.abs(spots[:at] - spot) < 0.99 * size).all(axis=1).any():
            spot[0] = round(spot[0] + step, 2)
    return spots


def _road_pin(row: Row) -> Row:
    kind = "road lost" if strands(row) else "road"
    return {"kind": kind, "label": "", "rank": row["rank"], "lon": row["lon"], "lat": row["lat"]}
