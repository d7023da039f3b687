"""The data from which a report or an export is made, as plain values."""

import inspect
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, cast

import numpy as np
import pandas as pd
import shapely

from geodata.arrays import Floats, Ints, Shapes
from geodata.roads.osm_tags import FERRY, ROAD, SETTLEMENTS, VULNERABLE
from planner.designs import Facility, design_of
from planner.language import N_, _
from planner.measures import MEASURES
from planner.modes import MODE_COLUMNS, is_by_road, terminals_of, truck_legs
from planner.report import wording
from planner.report.named_plans import objectives_of
from planner.report.own_words import OwnWords
from planner.report.wording import StudyUnits
from planner.results import Analysis, Plan, Run
from planner.study import expand
from planner.study.frame import rows_of
from planner.study.settings import Settings
from planner.study.study import Study

if TYPE_CHECKING:
    from geodata.routing.roadside import Roadside

# Materials that take the same roads share a path, so that its line is drawn once.
PATH_KEY = ["from", "to", "route", "km", "people"]
MODES = (N_("road"), N_("rail"), N_("water"))  # those that a report can translate
ROLES = (N_("transfer"), N_("treatment"), N_("recycling"), N_("disposal"))

Records = list[dict[str, Any]]  # a table as a template takes it


def records(table: pd.DataFrame) -> Records:
    """Return a table's rows as dictionaries."""
    return list(table.to_dict("records"))


def used_paths(hauls: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Return each path that some table of hauls uses, with one of the materials on it."""
    lanes = pd.concat([rows[[*PATH_KEY, *MODE_COLUMNS, "material"]] for rows in hauls])
    return lanes.drop_duplicates(PATH_KEY).sort_values(PATH_KEY, ignore_index=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class Geography:
    """A region's layers, in WGS84.

    Attributes:
        roads: The `highway`, `name` and `geometry` of the roads to draw and to name places by.
        route_roads: The same of the roads and the tracks that the routes follow.
        tracks: The same of all the railway's track for freight.
        population: Each zone's `people` and `geometry`.
        routes: The `used_paths`, with `uncovered_km` and `geometry`. A listed lane has neither.
        legs: The `PATH_KEY`, `mode` and `geometry` of each leg of the routes by rail.
        sources: Each input file's `kind`, `source`, `sha256`, `date`, `credit` and `as_of`.
        landmarks: The `kind`, `name` and `geometry` of what came with the roads.
        places: The `kind`, `name`, `people` and `geometry` of those in the study's layers.
        locality: The `factor` and `geometry` of each feature of that layer.
        assumed: The `people` and `geometry` of the land that the population layer has no data on.
        has_town_step: True for the routes of a release whose crash rates step from country to town.
        districts: Each district's `name` and `geometry`.
        uncovered_sites: The sites that the population layer does not reach.
        notes: The `level` and `text` of what was found while reading them.
        turn_restrictions: How many the roads have. None if the routes are from a release that
            read neither those nor limits on width, length and axle load.
    """

    roads: pd.DataFrame
    route_roads: pd.DataFrame
    tracks: pd.DataFrame
    population: pd.DataFrame
    routes: pd.DataFrame
    legs: pd.DataFrame
    sources: pd.DataFrame
    notes: pd.DataFrame
    turn_restrictions: int | None
    landmarks: pd.DataFrame
    places: pd.DataFrame
    locality: pd.DataFrame
    assumed: pd.DataFrame
    has_town_step: bool
    districts: pd.DataFrame
    uncovered_sites: frozenset[str]

    @cached_property
    def features(self) -> pd.DataFrame:
        """Return the landmarks and places. A study's places replace landmarks of the same kind."""
        kept = self.landmarks[~self.landmarks["kind"].isin(self.places["kind"])]
        return pd.concat([self.places, kept.assign(people=0.0)], ignore_index=True)

    @property
    def receptors(self) -> pd.DataFrame:
        """Return the sensitive receptors: schools and the like, and study places but for towns."""
        kinds = {*VULNERABLE, *self.places["kind"]} - {*SETTLEMENTS}
        return self.features[self.features["kind"].isin(kinds)]

    @cached_property
    def streets(self) -> pd.DataFrame:
        """Return the roads without the ferries, to draw behind a plan."""
        return self.roads[self.roads["highway"] != FERRY]


class Withheld(NamedTuple):
    """What a public report must say of the figures that it has in place of the producers' own.

    Attributes:
        hosts: The producers that are named, because they have a facility.
        rounded: The measures whose totals are rounded, because very few producers share them.
    """

    hosts: frozenset[str]
    rounded: tuple[str, ...]


class Rounds(NamedTuple):
    """Collection rounds that the map can show in place of a plan's direct hauls.

    Attributes:
        tours: Each one's number as `tour`, its `site`, `vehicle`, `stops` in order, the `times`
            that it is driven, and the `km` and `geometry` of one trip.
        facilities: The `site`, `technology` and `modules` of what stands with these rounds.
    """

    tours: pd.DataFrame
    facilities: pd.DataFrame


@dataclass(frozen=True, eq=False)
class ReportData:
    """Everything that a report or an export is made from.

    Attributes:
        study: The study as it was when the run was solved.
        geography: The region's layers, or None if the study has no region.
        analyses: The stored analyses that get a section.
        section_types: The class of the section for each kind among those.
        todays_modules: What each facility has today, whatever the run forced open or closed.
        withheld: Set once producers have other names, and their tonnes are only roughly right.
        own_words: What the analyst adds.
        opening_plan: The number of the plan to show first, if the analyst chose one.
    """

    run: Run
    study: Study
    geography: Geography | None = None
    analyses: tuple[Analysis, ...] = ()
    section_types: Mapping[str, type["AnalysisSection"]] = field(default_factory=dict)
    todays_modules: tuple[int, ...] | int = 0
    study_id: str = ""
    snapshot_id: str | None = None
    withheld: Withheld | None = None
    own_words: OwnWords = field(default_factory=OwnWords)
    opening_plan: int | None = None
    _built: dict[Plan, pd.DataFrame] = field(default_factory=dict, init=False, repr=False)

    @property
    def layers(self) -> Geography:
        """Return the geography, for a caller that knows the study to have a region."""
        assert self.geography is not None
        return self.geography

    @cached_property
    def sites(self) -> pd.DataFrame:
        """Return the sites by id. `label` is the name, with the id if that is blank or shared."""
        sites = self.study.sites.set_index("site")
        ids = sites.index.to_series()
        label = sites["name"].mask(sites["name"] == "", ids)
        label = label.mask(label.duplicated(keep=False), label + " (" + ids + ")")
        return sites.assign(label=label, located=sites["lon"].notna() & sites["lat"].notna())

    @cached_property
    def plots(self) -> pd.DataFrame:
        """Return the `site`, `name` and `geometry` of the areas on which a facility may stand.

        A producer's premises are left out, since their outline would identify it.
        """
        study = self.study
        shown = set(study.facilities["site"]) - set(study.supply["site"])
        rows = study.sites[study.sites["site"].isin(shown & study.outlines.keys())]
        shapes = np.array([study.outlines[site] for site in rows["site"]], object)
        return rows[["site", "name"]].assign(geometry=shapes).reset_index(drop=True)

    @cached_property
    def terminals(self) -> set[str]:
        """Return the sites at which any load may change between a truck and another mode."""
        sites = self.study.sites
        return {*sites["site"][sites["rail"] == "terminal"], *terminals_of(self.study.lanes)}

    @property
    def site_lonlat(self) -> Floats:
        return np.asarray(self.sites[["lon", "lat"]].dropna(), float)

    @property
    def has_map(self) -> bool:
        return len(self.site_lonlat) > 0

    @cached_property
    def facilities(self) -> pd.DataFrame:
        """Return every facility that the study lists, with its site's `label` and `people`."""
        rows = expand.facilities(self.study).to_pandas()
        return rows.join(self.sites[["label", "people"]], on="site").fillna({"people": 0})

    @cached_property
    def paths(self) -> pd.DataFrame:
        """Return the paths that the plans use, and those of today's hauls."""
        today = [self.todays_hauls] if len(self.todays_hauls) else []
        return used_paths([*(plan.shipments for plan in self.run.plans), *today])

    @cached_property
    def todays_hauls(self) -> pd.DataFrame:
        """Return the observed hauls between sites, from the latest analysis that has any."""
        known = (s for s in self.sections if s.todays_hauls is not None)
        latest = max(known, key=lambda section: section.analysis.id, default=None)
        rows = latest.todays_hauls if latest else None
        return pd.DataFrame() if rows is None else rows[rows["from"] != rows["to"]]

    @cached_property
    def route_lines(self) -> Shapes:
        """Return each path's line along the roads, or None for a lane that has no route."""
        known = rows_of(self.geography.routes, *PATH_KEY, "geometry") if self.geography else ()
        line_of = {tuple(key): line for *key, line in known}
        return np.array([line_of.get(key) for key in rows_of(self.paths, *PATH_KEY)], dtype=object)

    @cached_property
    def legs(self) -> pd.DataFrame:
        """Return the `path`, `mode` and `geometry` of each leg that has a route. A road is one."""
        paths = self.paths.assign(path=self.paths.index, geometry=self.route_lines)
        legs = paths[is_by_road(paths) & ~shapely.is_missing(self.route_lines)]
        if self.geography and len(by_rail := self.geography.legs):
            legs = pd.concat([legs, by_rail.merge(paths[[*PATH_KEY, "path"]])])
        return legs[["path", "mode", "geometry"]]

    @cached_property
    def other_modes(self) -> list[str]:
        """Return the modes other than the road by which any plan, or today's network, hauls."""
        return sorted({*self.paths["mode"]} - {ROAD})

    @property
    def has_listed_paths(self) -> bool:
        """Return whether any plan has a haul whose route is not known."""
        planned = used_paths(plan.shipments for plan in self.run.plans)
        return any(line is None for line in self.route_lines[self.path_numbers(planned)])

    @cached_property
    def uncovered_km(self) -> Floats:
        """Return each path's length outside the population layer of the study's region."""
        known = self.layers.routes.reindex(columns=[*PATH_KEY, "uncovered_km"])
        return np.asarray(self.paths.merge(known, how="left")["uncovered_km"].fillna(0), float)

    @cached_property
    def bands_m(self) -> pd.Series:
        """Return each material's exposure band, which is 0 by default without a region."""
        region, materials = self.study.settings.region, self.study.materials.set_index("material")
        return materials["band_m"].fillna(region.band_m if region else 0)

    @property
    def ignores_road_classes(self) -> bool:
        """Return whether the run is from a release whose shortest routes knew no road classes."""
        region, layers = self.study.settings.region, self.geography
        return bool(region and layers and layers.has_town_step and region.routing == "shortest")

    @property
    def band_text(self) -> str:
        return wording.distances(self.bands_m)

    @cached_property
    def roadside(self) -> "Roadside":
        from geodata.routing.roadside import Roadside  # Numba is slow to load.

        region, layers = self.study.settings.region, self.layers
        assert region is not None
        people = layers.population, layers.places
        return Roadside(region, *people, layers.locality, layers.assumed, layers.has_town_step)

    @cached_property
    def units(self) -> StudyUnits:
        return StudyUnits(self.study.settings)

    @cached_property
    def baseline_totals(self) -> dict[str, float] | None:
        """Return the existing network's totals at its cheapest, if an analysis found it to cope."""
        return next(filter(None, (s.todays_totals for s in reversed(self.sections))), None)

    @cached_property
    def sections(self) -> list["AnalysisSection"]:
        return [self.section_types[analysis.kind](self, analysis) for analysis in self.analyses]

    @property
    def baseline_risk(self) -> float:
        return self.baseline_totals["risk"] if self.baseline_totals else 0

    @cached_property
    def probability(self) -> pd.Series:
        """Return each scenario's probability, indexed by its name."""
        return expand.probabilities(self.study)

    @cached_property
    def supply(self) -> pd.DataFrame:
        return expand.supply(self.study).to_pandas()

    @cached_property
    def opening_stock(self) -> pd.DataFrame:
        """Return the `tonnes` in store before the first period, by site and material."""
        rows = expand.storage(self.study).to_pandas().rename(columns={"initial": "tonnes"})
        return rows.loc[rows["tonnes"] > 0, ["site", "material", "tonnes"]]

    @cached_property
    def objectives(self) -> tuple[str, ...]:
        """Return the measures that the run minimised."""
        return objectives_of(self.run, self.study.settings)

    @cached_property
    def measures(self) -> tuple[str, ...]:
        """Return the objectives, then cost, then any other measure that is not 0 in every plan."""
        used = (m for m in MEASURES if any(plan.totals[m] for plan in self.run.plans))
        return tuple(dict.fromkeys([*self.objectives, "cost", *used]))

    @property
    def counts_people_on_lanes(self) -> bool:
        """Return whether lanes have real counts of people, and not just 0 or a factor of 1."""
        return bool((self.paths["people"] > 1).any())

    @cached_property
    def is_timed(self) -> bool:
        return expand.is_timed(self.study)

    @property
    def has_scenarios(self) -> bool:
        return len(self.probability) > 1

    def scenario_numbers(self, rows: pd.DataFrame) -> Ints:
        """Return the position in `probability` of each row's scenario."""
        number = {name: at for at, name in enumerate(self.probability.index)}
        return np.array([number[name] for name in rows["scenario"].tolist()], dtype=int)

    def expected(self, rows: pd.DataFrame, column: str = "tonnes") -> pd.Series:
        """Return a column with each row weighted by its scenario's probability."""
        weights = self.probability.to_numpy(float)[self.scenario_numbers(rows)]
        return pd.Series(rows[column].to_numpy(float) * weights, rows.index)

    def built(self, plan: Plan) -> pd.DataFrame:
        """Return the `facilities` that a plan builds, with their `modules` and row as `index`.

        One `is_new` unless the study itself has it open from the start, and `is_idle` if it gets
        no waste. `added` is as in `Build.text`. With phases, `since` says when a new one opens.
        """
        if plan not in self._built:
            self._built[plan] = self._builds_of(plan)
        return self._built[plan].copy(deep=False)

    def _builds_of(self, plan: Plan) -> pd.DataFrame:
        keys = ["site", "technology"]
        rows = self.facilities.reset_index().merge(plan.facilities.astype(dict.fromkeys(keys, str)))
        stores = self.study.storage.merge(plan.stock[["site", "material"]].astype(str))
        busy = {*rows_of(plan.processing, *keys), *rows_of(stores, "site", "needs")}
        opened, names = self.run.options["opened"], rows["site"] + ":" + rows["technology"]
        is_forced = rows["site"].isin(opened) | names.isin(opened)
        is_new = (rows["status"] != "open") | (rows["first_period"] > 1) | is_forced
        design, when = design_of(plan), self.study.settings.when
        builds = [design[key] for key in rows_of(rows, *keys)]
        return rows.assign(
            added=[build.text for build in builds],
            since=np.where(is_new & self.is_timed, [when(build.opens) for build in builds], ""),
            is_new=is_new,
            is_idle=np.array([key not in busy for key in rows_of(rows, *keys)], bool),
        )

    def shipments(self, plan: Plan) -> pd.DataFrame:
        """Return a plan's shipments with `path`, `truckloads`, and both amounts as `expected_*`.

        A haul by another mode has truckloads for each truck leg. `expected_loads` are those that
        would carry its tonnes once.
        """
        rows = plan.shipments
        payload_t = dict(rows_of(self.study.materials, "material", "payload_t"))
        payloads_t = np.array([payload_t[name] for name in rows["material"].tolist()], float)
        expected = self.expected(rows)
        return rows.assign(
            path=self.path_numbers(rows),
            truckloads=rows["tonnes"] / payloads_t * truck_legs(rows),
            expected_tonnes=expected,
            expected_loads=expected / payloads_t,
            expected_truckloads=expected / payloads_t * truck_legs(rows),
        )

    def path_numbers(self, hauls: pd.DataFrame) -> Ints:
        """Return the row in `paths` of each haul."""
        return np.array([self._path_numbers[key] for key in rows_of(hauls, *PATH_KEY)], int)

    @cached_property
    def _path_numbers(self) -> dict[tuple[Any, ...], int]:
        return {key: at for at, key in enumerate(rows_of(self.paths, *PATH_KEY))}


@dataclass(frozen=True, eq=False)
class AnalysisSection:
    """One analysis in a report. Each kind of analysis has a subclass, which its folder registers.

    The section's template and any style sheet are named as the subclass's file is. The template
    is given the `section` and its `analysis`, beside all that the page has.
    """

    report: ReportData
    analysis: Analysis

    exports_shapes: ClassVar[bool] = False  # whether its `geometry` columns go into an export
    haulage_note: ClassVar[str] = ""  # what it adds to the assumption that all hauls are direct

    @property
    def question(self) -> str:
        """The question that it answers, for the list at the top of the report."""
        raise NotImplementedError

    @property
    def answer(self) -> str:
        """Its answer in a sentence or two, for that list."""
        return ""

    @property
    def alarm(self) -> str:
        """A finding that the reader must not miss."""
        return ""

    @property
    def warnings(self) -> Sequence[str]:
        """The stored warnings that it restates."""
        return self.analysis.warnings

    @property
    def todays_totals(self) -> dict[str, float] | None:
        """The existing network's totals, if it knows them, to compare every plan with."""
        return None

    @property
    def todays_hauls(self) -> pd.DataFrame | None:
        """The observed hauls if it is about those, with their `snapshot_id` and `is_partial`."""
        return None

    @property
    def rejections(self) -> Mapping[Facility, str]:
        """What speaks against some facilities, for the map. A blank technology is a whole site."""
        return {}

    @property
    def rounds(self) -> Rounds | None:
        """The collection rounds that it found for its plan, if any of them can be drawn."""
        return None

    @property
    def districts(self) -> pd.DataFrame | None:
        """The `name` and `geometry` of districts for the map, if the study itself has none."""
        return None

    @property
    def plan(self) -> Plan:
        assert self.analysis.plan is not None
        return self.report.run.plans[self.analysis.plan - 1]

    @property
    def name(self) -> str:
        """What to call the plan: `plan 3`, or `the plan` where the run has no other."""
        is_alone = len(self.report.run.plans) == 1
        return _("the plan") if is_alone else _("plan {number}", number=self.analysis.plan)

    @property
    def template(self) -> Path:
        return Path(inspect.getfile(type(self))).with_suffix(".html")

    def relabelled(self, then: Settings, now: Settings) -> Analysis:
        """Return the analysis with any of the study's labels in its options brought up to date."""
        return self.analysis

    def with_rounded_figures(self, rounding: Any) -> Analysis:
        """Return the analysis with amounts fit for the public, given an `AnalysisRounding`."""
        return cast("Analysis", rounding.rounded(self.analysis))

    def without_producer_names(self, redactor: Any) -> Analysis:
        """Return the analysis with no name or id of a producer, given a `TableRedactor`."""
        return cast("Analysis", redactor.in_analysis(self.analysis))
