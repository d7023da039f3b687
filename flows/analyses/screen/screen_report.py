"""A screening as terminal text, and as a section of the report of a run with similar sites."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import shapely

from flows.analyses.screen.screen_tables import KIND
from flows.project import Project
from flows.steps.stored_results import StoredPlan, load_analysis
from geodata.messages import counted, listing
from planner.designs import Facility
from planner.formatting import and_list, fixed, plain_figure, sentences, text_table
from planner.language import _, ngettext
from planner.report.disclosure.anonymise import TableRedactor
from planner.report.map.sketch_maps import LandFrame
from planner.report.phrases import Names
from planner.report.reader_notes import screening_reasons
from planner.report.report_data import AnalysisSection, Records, ReportData, records
from planner.results import Analysis
from planner.study.input_diff import changed_model_inputs
from warehouse.queries import analyses
from warehouse.queries.analyses import AnalysisHeader
from warehouse.queries.studies import load_settings, load_study, load_verdicts

_TINTS = 6
_SAME_PLACE_DEGREES = 2e-5  # About 2 m, so that a site may be saved with five decimals.
_LONGEST_LABEL = 14
_SHORT_LIST = 12  # A longer one is folded, so the sites that matter go first.
_SAME_AREA_KEYS = {"name", "region", "screening"}


class ScreenSection(AnalysisSection):
    """The land that meets the rules, and each site with its `standing` and `plans` in the run."""

    @property
    def question(self) -> str:
        return _("Where could it go?")

    @property
    def answer(self) -> str:
        passed = sum(site["passed"] for site in self.candidates)
        return ngettext(
            "{passed} of {n} candidate passed screening.",
            "{passed} of {n} candidates passed screening.",
            len(self.candidates),
            passed=passed,
        )

    @property
    def alarm(self) -> str:
        if not (built := [site["name"] or site["site"] for site in self.rejected if site["plans"]]):
            return ""
        return ngettext(
            "{sites} fails screening, yet a plan here builds there.",
            "{sites} fail screening, yet a plan here builds there.",
            len(built),
            sites=and_list(built),
        )

    @property
    def km2(self) -> dict[str, float]:
        return dict(self._land["area_km2"].to_dict())

    @cached_property
    def candidates(self) -> Records:
        broken = self.analysis.tables["checks"].query("not passed")
        sites = [
            site
            | _in_run(self.report, site)
            | {"reasons": broken["reason"][broken["site"] == site["site"]].tolist()}
            | {"mark": "passed" if site["passed"] else "rejected"}
            for site in records(self.analysis.tables["candidates"])
        ]
        if len(sites) > _SHORT_LIST:
            sites.sort(key=lambda site: (not site["plans"], not site["passed"]))
        return sites

    @property
    def rejected(self) -> Records:
        return [site for site in self.candidates if not site["passed"]]

    @property
    def rejections(self) -> dict[Facility, str]:
        sites = [] if self.analysis.options.get("trial") else self.rejected
        return {
            facility: sentences(
                _("It fails the screening."), *map(screening_reasons, site["reasons"])
            )
            for site in sites
            for facility in site["facilities"]
        }

    @cached_property
    def proposals(self) -> Records:
        sites = records(self.analysis.tables["proposals"])
        for site in sites:
            if stored := re.fullmatch(r"Proposed site (\d+)", site["name"]):
                site["name"] = _("Proposed site {number}", number=stored[1])
        return [site | _in_run(self.report, site) | {"mark": "proposed"} for site in sites]

    @cached_property
    def unscreened(self) -> list[str]:
        """The run's candidates that the screening never saw where they now are."""
        seen = {pair for site in (*self.candidates, *self.proposals) for pair in site["facilities"]}
        labels = [
            self.report.sites["label"][row.site]
            for row in self.report.study.facilities.query("status == 'candidate'").itertuples()
            if row.technology in self.analysis.options["technologies"]
            and (row.site, row.technology) not in seen
        ]
        return list(dict.fromkeys(labels))

    @cached_property
    def rules(self) -> Records:
        """Each rule with its `sources`, and its `tint` on the map."""
        tints = {"boundary": "outline", "area": "small", "road": "remote"}
        setback_tints = cycle(f"tint-{number}" for number in range(_TINTS))
        rules, sources = records(self.analysis.tables["rules"]), self.analysis.tables["sources"]
        for rule in rules:
            files = sources[(sources["kind"] == rule["kind"]) & (sources["rule"] == rule["rule"])]
            rule.update(sources=records(files), tint=tints.get(rule["kind"]) or next(setback_tints))
        return rules

    @property
    def frame(self) -> LandFrame:
        return self._placed[0]

    @property
    def marks(self) -> Records:
        return self._placed[1]

    @property
    def areas(self) -> list[tuple[str, str]]:
        """The style and the path of each area of the map, from the bottom up."""
        land = self._land["geometry"]
        setbacks = [rule for rule in self.rules if rule["kind"] == "setback"]
        setbacks.sort(key=lambda rule: -rule["excluded_km2"])
        areas = [
            # What nothing is drawn over is too far from a road, which saves drawing its many holes.
            ("remote", land["searched"]),
            *((rule["tint"], rule["geometry"]) for rule in setbacks),
            *((name, land[name]) for name in ("small", "left")),
            ("outline", land["searched"]),
        ]
        return [(name, self.frame.area(shape)) for name, shape in areas]

    @cached_property
    def roads(self) -> str:
        return self.frame.roads(self.report.geography.streets) if self.report.geography else ""

    def without_producer_names(self, redactor: TableRedactor) -> Analysis:
        # Here a `rule` is a setback and a `reason` names no site, so those columns stay.
        tables = {
            name: rows.assign(**redactor.in_table(rows.filter(["site", "name"])))
            for name, rows in self.analysis.tables.items()
        }
        warnings = redactor.messages(self.analysis.warnings)
        return replace(self.analysis, tables=tables, warnings=warnings)

    @property
    def _land(self) -> pd.DataFrame:
        return self.analysis.tables["land"].set_index("land")

    @cached_property
    def _placed(self) -> tuple[LandFrame, Records]:
        return _place(self._land["geometry"]["searched"], [*self.proposals, *self.candidates])


SECTION = ScreenSection


def analyses_for_report(stored: StoredPlan, _latest: list[Analysis]) -> list[Analysis]:
    """Return the latest screening with the run's rules and region, a trial only as a last resort.

    Its sites may differ, since they change after a screening. One also fits if it is of a study
    that gives the same plans. That of another owner never does, nor one that the run's own verdicts
    contradict, as after an edit to a layer.
    """
    project, used, study = stored.project, stored.inputs, stored.project.study
    area_keys = study.settings.model_dump(include=_SAME_AREA_KEYS)

    def fits(header: AnalysisHeader) -> bool:
        if header.study_id == used.study_id:
            return True
        keys = project.query(load_settings, header.study_id).model_dump(include=_SAME_AREA_KEYS)
        if header.owner_id == used.owner_id and keys == area_keys:
            return True
        return not changed_model_inputs(study, project.query(load_study, header.study_id))

    def is_contradicted(analysis: Analysis) -> bool:
        seen = [analysis.tables["candidates"], analysis.tables["proposals"].assign(passed=True)]
        tested = pd.concat(seen).merge(study.sites[["site", "lon", "lat"]])
        passed = dict(zip(tested["site"], tested["passed"], strict=True))
        reasons = project.query(load_verdicts, used.screening_id).reasons
        return any(passed.get(site) == bool(why) for (site, _technology), why in reasons.items())

    headers = [
        header
        for header in project.query(analyses.list_analyses)
        if header.kind == KIND.name
        and (None in (header.owner_id, used.owner_id) or header.owner_id == used.owner_id)
    ]
    for header in sorted(headers, key=lambda h: (bool(h.options.get("trial")), -h.id)):
        if fits(header):
            analysis = load_analysis(project, header.id)
            if header.options.get("trial") or not is_contradicted(analysis):
                return [analysis]
    return []


def terminal_text(_project: Project, analysis: Analysis) -> str:
    """Return the land that is left, the verdicts on the candidates, and the proposals."""
    parts = _land_lines(analysis), _candidate_lines(analysis), _proposal_lines(analysis)
    return "\n\n".join(filter(None, map("\n".join, parts)))


def _km2(value: float) -> str:
    """Return an area as text, to the hectare, as a sliver between two buffers is no land."""
    return plain_figure(round(value, 2))


def _land_lines(analysis: Analysis) -> Iterator[str]:
    km2 = analysis.tables["land"].set_index("land")["area_km2"]
    yield (
        f"Screening for {listing(analysis.options['technologies'])}: {_km2(km2['left'])} of "
        f"the {_km2(km2['searched'])} km2 searched meet every rule."
    )
    rules = analysis.tables["rules"].query("kind != 'boundary'")
    rows = [[f"{r.bound:,.10g} {r.unit}", _km2(r.excluded_km2), r.rule] for r in rules.itertuples()]
    if rows:
        yield text_table(["limit", "excludes km2", "rule"], rows)


def _candidate_lines(analysis: Analysis) -> Iterator[str]:
    sites, checks = analysis.tables["candidates"], analysis.tables["checks"]
    if sites.empty:
        yield "The study has no candidate to test."
        return
    label = Names.with_ids(dict(zip(sites["site"], sites["name"], strict=True)), str).site
    passing = sites["site"][sites["passed"]].map(label)
    names = f": {listing(passing, most=20)}" if len(passing) else ""
    yield f"Candidates that pass, {len(passing):,} of {len(sites):,}{names}."
    for site in sites[~sites["passed"]].itertuples():
        yield f"{label(site.site)} fails screening."
        reasons = checks["reason"][(checks["site"] == site.site) & ~checks["passed"]]
        yield from (f"  {reason}" for reason in reasons)


def _proposal_lines(analysis: Analysis) -> Iterator[str]:
    if len(sites := analysis.tables["proposals"]):
        yield f"{counted(len(sites), 'new site')} proposed:"
        rows = [
            [f"{r.lon:.6f}", f"{r.lat:.6f}", fixed(r.area_ha), fixed(r.road_m), r.site]
            for r in sites.itertuples()
        ]
        yield text_table(["lon", "lat", "clear ha", "road m", "site"], rows)


def _in_run(report: ReportData, site: dict[str, Any]) -> dict[str, Any]:
    """Return a screened site's standing in the run. It is known by its place, not by its id."""
    offset = report.sites[["lon", "lat"]].to_numpy(float) - (site["lon"], site["lat"])
    here = report.sites.index[(np.abs(offset) <= _SAME_PLACE_DEGREES).all(axis=1)]
    here = [site["site"]] if site["site"] in here else here

    def of_site(rows: pd.DataFrame) -> pd.DataFrame:
        technologies = site["technologies"].split("|")
        return rows[rows["site"].isin(here) & rows["technology"].isin(technologies)]

    facilities = of_site(report.study.facilities)
    plans = [n for n, plan in enumerate(report.run.plans, start=1) if len(of_site(plan.facilities))]
    standing = "closed" if facilities["status"].eq("closed").all() else "offered"
    return {
        "standing": "built" if plans else standing if len(facilities) else "absent",
        "plans": plans,
        "facilities": list(zip(facilities["site"], facilities["technology"], strict=True)),
    }


def _place(searched: Any, sites: Records) -> tuple[LandFrame, Records]:
    """Return the map's frame and the sites on it. One far from the land must not shrink the map."""
    lonlat = np.array([(site["lon"], site["lat"]) for site in sites], float).reshape(-1, 2)
    corners = lonlat if searched.is_empty else shapely.bounds(searched).reshape(2, 2)
    reach = 0.3 * np.ptp(corners, axis=0).max()
    low, high = corners.min(axis=0) - reach, corners.max(axis=0) + reach
    near = ((low <= lonlat) & (lonlat <= high)).all(axis=1)
    frame = LandFrame.around(np.vstack([corners, lonlat[near]]))
    drawn = [site for site, is_near in zip(sites, near, strict=True) if is_near]
    percent = frame.percent(frame.place(lonlat[near]))
    labels = [site["site"][:_LONGEST_LABEL] for site in drawn]
    placed = zip(drawn, percent.tolist(), labels, frame.label_sides(percent, labels), strict=True)
    return frame, [
        site | {"x": x, "y": y, "label": label, "side": side}
        for site, (x, y), label, side in placed
    ]
