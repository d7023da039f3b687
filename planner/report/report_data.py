"""Everything that a report or an export is made from, as plain values."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from geodata.arrays import Floats, Ints, Shapes
from geodata.roads.tags import FERRY, SETTLEMENTS, VULNERABLE
from planner.designs import design_of
from planner.measures import MEASURES
from planner.report import wording
from planner.report.named_plans import objectives_of
from planner.report.wording import StudyUnits
from planner.results import Analysis, Plan, Run
from planner.study import expand
from planner.study.frame import rows_of
from planner.study.study import Study

if TYPE_CHECKING:
    from geodata.routing.roadside import Roadside

# Materials that take the same roads share a path, so that its line is drawn once.
PATH_KEY = ["from", "to", "route", "km", "people"]
ROLES = ("transfer", "treatment", "recycling", "disposal")

Records = list[dict[str, Any]]  # a table as a template takes it


def records(table: pd.DataFrame) -> Records:
    """A table's rows as dictionaries."""
    rows: Records = table.to_dict("records")
    return rows


def used_paths(plans: Iterable[Plan]) -> pd.DataFrame:
    """Each path that some plan uses, with one of the materials on it."""
    lanes = pd.concat([plan.shipments[[*PATH_KEY, "material"]] for plan in plans])
    return lanes.drop_duplicates(PATH_KEY).sort_values(PATH_KEY, ignore_index=True)


def _no_places() -> pd.DataFrame:
    return pd.DataFrame(columns=["kind", "name", "people", "geometry"])


@dataclass(frozen=True, eq=False, kw_only=True)
class Geography:
    """A region's layers, in WGS84.

    Attributes:
        roads: Each road's `highway`, `name` and `geometry`.
        population: Each zone's `people` and `geometry`.
        routes: The `used_paths`, with `uncovered_km` and `geometry`. A listed lane has neither.
        sources: Each input file's `kind`, `source`, `sha256`, `date`, `credit` and `as_of`.
        landmarks: The `kind`, `name` and `geometry` of what came with the roads.
        places: The same, and the `people`, of those in the study's own layers.
        locality: The `factor` and `geometry` of each feature of that layer.
        assumed: The `people` and `geometry` of the land that the population layer has no data on.
        has_town_step: True for the routes of a release whose crash rates step from country to town.
        districts: The `name` and `geometry` of each.
        uncovered_sites: Those that the population layer does not reach.
        notes: The `level` and `text` of what was found while reading them.
        turn_restrictions: How many the roads have. None if the routes are from a release that
            read neither those nor limits on width, length and axle load.
    """

    roads: pd.DataFrame
    population: pd.DataFrame
    routes: pd.DataFrame
    sources: pd.DataFrame
    notes: pd.DataFrame
    turn_restrictions: int | None = None
    landmarks: pd.DataFrame = field(default_factory=_no_places)
    places: pd.DataFrame = field(default_factory=_no_places)
    locality: pd.DataFrame = field(default_factory=pd.DataFrame)
    assumed: pd.DataFrame = field(default_factory=_no_places)
    has_town_step: bool = False
    districts: pd.DataFrame = field(default_factory=_no_places)
    uncovered_sites: frozenset[str] = frozenset()

    @cached_property
    def scenery(self) -> pd.DataFrame:
        """The landmarks and places. A study's own replace the road file's of the same kind."""
        kept = self.landmarks[~self.landmarks["kind"].isin(self.places["kind"])]
        return pd.concat([self.places, kept.assign(people=0.0)], ignore_index=True)

    @property
    def vulnerable(self) -> pd.DataFrame:
        """The schools and the like, and all of the study's places that are no mere names."""
        kinds = {*VULNERABLE, *self.places["kind"]} - {*SETTLEMENTS}
        return self.scenery[self.scenery["kind"].isin(kinds)]

    @cached_property
    def streets(self) -> pd.DataFrame:
        """The roads without the ferries, to draw behind a plan."""
        return self.roads[self.roads["highway"] != FERRY]


@dataclass(frozen=True)
class Withheld:
    """What a public report must say of the figures that it has in place of the producers' own.

    Attributes:
        hosts: The producers that are named, because they have a facility.
        rounded: The measures whose totals are rounded, because very few producers share them.
    """

    hosts: frozenset[str]
    rounded: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class ReportData:
    """A run, its study as it was solved, its region if it has one, and what was asked of it.

    With `withheld`, its producers have other names and their tonnes are only roughly right.
    """

    run: Run
    study: Study
    geography: Geography | None = None
    analyses: tuple[Analysis, ...] = ()
    study_id: str = ""
    snapshot_id: str | None = None
    withheld: Withheld | None = None
    _built: dict[Plan, pd.DataFrame] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def sites(self) -> pd.DataFrame:
        """Indexed by site. `label` is the name, with the id wherever that alone would not do."""
        sites = self.study.sites.set_index("site")
        ids = sites.index.to_series()
        label = sites["name"].mask(sites["name"] == "", ids)
        label = label.mask(label.duplicated(keep=False), label + " (" + ids + ")")
        return sites.assign(label=label, located=sites["lon"].notna() & sites["lat"].notna())

    @property
    def has_map(self) -> bool:
        return bool(self.sites["located"].any())

    @cached_property
    def facilities(self) -> pd.DataFrame:
        """Every facility that the study lists, with its site's `label` and `people`."""
        rows = expand.facilities(self.study).to_pandas()
        return rows.join(self.sites[["label", "people"]], on="site").fillna({"people": 0})

    @cached_property
    def paths(self) -> pd.DataFrame:
        return used_paths(self.run.plans)

    @cached_property
    def route_lines(self) -> Shapes:
        """Each path's line along the roads, or None."""
        known = (
            rows_of(self.geography.routes, *PATH_KEY, "geometry") if self.geography else iter(())
        )
        line_of = {tuple(key): line for *key, line in known}
        return np.array([line_of.get(key) for key in rows_of(self.paths, *PATH_KEY)], dtype=object)

    @property
    def has_listed_paths(self) -> bool:
        return any(line is None for line in self.route_lines)

    @cached_property
    def uncovered_km(self) -> Floats:
        """Each path's length outside the population layer."""
        if self.geography is None:
            return np.zeros(len(self.paths))
        known = self.geography.routes.reindex(columns=[*PATH_KEY, "uncovered_km"])
        km: Floats = self.paths.merge(known, how="left")["uncovered_km"].fillna(0).to_numpy(float)
        return km

    @cached_property
    def bands_m(self) -> pd.Series:
        """Indexed by material. Without a region they are 0."""
        region, materials = self.study.settings.region, self.study.materials.set_index("material")
        return materials["band_m"].fillna(region.band_m if region else 0)

    @property
    def ignores_road_classes(self) -> bool:
        """Whether the run is of a release in which the shortest routes knew no classes of road."""
        region, layers = self.study.settings.region, self.geography
        return bool(region and layers and layers.has_town_step and region.routing == "shortest")

    @property
    def band_text(self) -> str:
        return wording.distances(self.bands_m)

    @cached_property
    def roadside(self) -> "Roadside":
        from geodata.routing.roadside import Roadside  # Numba is slow to load.

        region, layers = self.study.settings.region, self.geography
        assert region is not None
        assert layers is not None
        return Roadside(
            region,
            layers.population,
            layers.places,
            layers.locality,
            layers.assumed,
            layers.has_town_step,
        )

    @cached_property
    def units(self) -> StudyUnits:
        return StudyUnits(self.study.settings)

    @cached_property
    def baseline_totals(self) -> dict[str, float] | None:
        """The existing network's totals at its cheapest, if `baseline` found that it copes."""
        tables = [each.tables["plans"] for each in self.analyses if each.kind == "baseline"]
        found = records(tables[-1].dropna(subset="cost").sort_values("cost")) if tables else []
        return {name: found[0][name] for name in MEASURES} if found else None

    @property
    def baseline_risk(self) -> float:
        return self.baseline_totals["risk"] if self.baseline_totals else 0

    @property
    def risk_reference(self) -> str:
        """Whose risk that of each plan is given as a share of."""
        owner = "today" if self.baseline_risk else "the cheapest plan"
        return f"{owner}\N{RIGHT SINGLE QUOTATION MARK}s"

    @cached_property
    def probability(self) -> pd.Series:
        """Indexed by scenario."""
        return expand.probabilities(self.study)

    @cached_property
    def supply(self) -> pd.DataFrame:
        return expand.supply(self.study).to_pandas()

    @cached_property
    def opening_stock(self) -> pd.DataFrame:
        """The `tonnes` in store before the first period, by site and material."""
        rows = expand.storage(self.study).to_pandas().rename(columns={"initial": "tonnes"})
        return rows.loc[rows["tonnes"] > 0, ["site", "material", "tonnes"]]

    @cached_property
    def objectives(self) -> tuple[str, ...]:
        """The measures that the run set out to lower."""
        return objectives_of(self.run, self.study.settings)

    @cached_property
    def measures(self) -> tuple[str, ...]:
        """The objectives, then whichever other measures say something."""
        used = (m for m in MEASURES if any(plan.totals[m] for plan in self.run.plans))
        return tuple(dict.fromkeys([*self.objectives, "cost", *used]))

    @property
    def counts_people_on_lanes(self) -> bool:
        """A study with no population gives its lanes 0 people, or 1 as a plain factor."""
        return bool((self.paths["people"] > 1).any())

    @cached_property
    def is_timed(self) -> bool:
        return expand.is_timed(self.study)

    @property
    def has_scenarios(self) -> bool:
        return len(self.probability) > 1

    def scenario_numbers(self, rows: pd.DataFrame) -> Ints:
        """The place in `probability` of each row's scenario."""
        number = {name: at for at, name in enumerate(self.probability.index)}
        return np.array([number[name] for name in rows["scenario"].tolist()], dtype=int)

    def expected(self, rows: pd.DataFrame, column: str = "tonnes") -> pd.Series:
        """A column with each row weighted by its scenario's probability."""
        weights = self.probability.to_numpy(float)[self.scenario_numbers(rows)]
        return pd.Series(rows[column].to_numpy(float) * weights, rows.index)

    def built(self, plan: Plan) -> pd.DataFrame:
        """The rows of `facilities` that a plan builds, with their `modules` and row as `index`.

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
        opened = self.run.options["opened"]
        is_forced = rows["site"].isin(opened) | (rows["site"] + ":" + rows["technology"]).isin(
            opened
        )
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
        """A plan's shipments with their `path`, `truckloads`, and both amounts as `expected_*`."""
        rows = plan.shipments
        payload_t = dict(rows_of(self.study.materials, "material", "payload_t"))
        payloads_t = np.array([payload_t[name] for name in rows["material"].tolist()], float)
        expected = self.expected(rows)
        return rows.assign(
            path=np.array([self._path_numbers[key] for key in rows_of(rows, *PATH_KEY)], int),
            truckloads=rows["tonnes"] / payloads_t,
            expected_tonnes=expected,
            expected_truckloads=expected / payloads_t,
        )

    @cached_property
    def _path_numbers(self) -> dict[tuple[Any, ...], int]:
        return {key: at for at, key in enumerate(rows_of(self.paths, *PATH_KEY))}
