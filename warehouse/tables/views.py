"""The views that analysts query. They hold no data, so every migration recreates them."""

from dataclasses import dataclass

from planner.measures import MEASURES
from planner.modes import MODE_COLUMNS
from warehouse.tables.table import literal


@dataclass(frozen=True)
class SqlView:
    """The declaration of a view. With `parameters`, it is a DuckDB table macro."""

    name: str
    doc: str
    query: str
    parameters: str = ""

    def layout(self, *, temporary: bool = False) -> str:
        """Return the SQL that creates or replaces the view, with its documentation."""
        create = "CREATE OR REPLACE TEMP" if temporary else "CREATE OR REPLACE"
        if self.parameters:
            kind, head = "MACRO TABLE", f"MACRO {self.name}({self.parameters}) AS TABLE"
        else:
            kind, head = "VIEW", f"VIEW {self.name} AS"
        comment = f"COMMENT ON {kind} {self.name} IS {literal(self.doc)}"
        return f"{create} {head} {self.query}; {comment}"


def _expected_sums(*columns: str) -> str:
    return ", ".join(f"sum({name} * coalesce(probability, 1)) AS {name}" for name in columns)


_WITH_PROBABILITY = """JOIN runs USING (run_id) LEFT JOIN (
    SELECT study_id, scenario, probability FROM study_scenarios
) USING (study_id, scenario)"""

VIEWS = (
    SqlView(
        "plan_overview",
        "Each plan with its run, study, totals and what it builds.",
        f"""
        SELECT run_id, plan, studies.name AS study, kind, created, status, gap,
            {", ".join(MEASURES)}, coalesce(builds, '') AS builds, version, study_id, snapshot_id
        FROM plans JOIN runs USING (run_id) JOIN studies USING (study_id) LEFT JOIN (
            SELECT run_id, plan, string_agg(
                site || ':' || technology || if(modules > 1, ' x' || modules, ''),
                ', ' ORDER BY site, technology
            ) AS builds
            FROM plan_facilities GROUP BY run_id, plan
        ) USING (run_id, plan)
        ORDER BY run_id, plan
        """,
    ),
    SqlView(
        "facility_loads",
        "Each facility of each plan, with its place and the tonnes that it takes in, summed over "
        "periods and weighted over scenarios.",
        f"""
        SELECT run_id, plan, site, name, lon, lat, technology, modules,
            coalesce(tonnes, 0) AS tonnes
        FROM plan_facilities JOIN runs USING (run_id) JOIN study_sites USING (study_id, site)
        LEFT JOIN (
            SELECT run_id, plan, site, technology, {_expected_sums("tonnes")}
            FROM plan_processing {_WITH_PROBABILITY}
            GROUP BY run_id, plan, site, technology
        ) USING (run_id, plan, site, technology)
        ORDER BY run_id, plan, site, technology
        """,
    ),
    SqlView(
        "lane_loads",
        "Each material on each lane of each plan, summed over periods and weighted over scenarios.",
        f"""
        SELECT run_id, plan, "from", "to", route, material, km, people,
            {_expected_sums("tonnes", "cost", "risk", "co2", "env_cost", "crashes")},
            {", ".join(MODE_COLUMNS)}
        FROM plan_shipments {_WITH_PROBABILITY}
        GROUP BY ALL
        ORDER BY run_id, plan, "from", "to", route, material
        """,
    ),
    SqlView(
        "mode_loads",
        "The tonnes and tonne-km of each mode in each plan, summed as in `lane_loads`. A haul's "
        "tonnes count once, for its own mode. The tonne-km of its truck legs are the road's.",
        """
        SELECT run_id, plan, mode, sum(tonnes) AS tonnes, sum(tonne_km) AS tonne_km FROM (
            SELECT run_id, plan, mode, tonnes, tonnes * (km - truck_km) AS tonne_km FROM lane_loads
            UNION ALL
            SELECT run_id, plan, 'road', 0, tonnes * truck_km FROM lane_loads WHERE truck_km > 0
        )
        GROUP BY run_id, plan, mode
        ORDER BY run_id, plan, mode <> 'road', mode
        """,
    ),
    SqlView(
        "run_sources",
        "The files behind each run, with their checksums and dates: what to cite.",
        """
        SELECT run_id, studies.name AS study, version, snapshot_id, sources.kind, source, sha256,
            date, credit
        FROM runs JOIN studies USING (study_id) JOIN snapshot_sources AS sources USING (snapshot_id)
        ORDER BY run_id, sources.kind, source
        """,
    ),
    SqlView(
        "current_snapshots",
        "Each study's current snapshot, when it was last refreshed, and whether data waits for "
        "`hazplan accept`.",
        """
        SELECT study, folder, current_id AS snapshot_id, created_at AS refreshed_at,
            waiting_id IS NOT NULL AS is_waiting
        FROM refreshes QUALIFY refresh_id = max(refresh_id) OVER (PARTITION BY history_id)
        """,
    ),
    SqlView(
        "snapshot_lanes",
        "The lanes of each snapshot, as in lanes.csv.",
        """
        SELECT snapshot_id, "from", "to", route, material, km, people, locality, uncovered_km,
            route_set_id, route_id, hours, fare, back_street_km, crash_rate, band_m,
            assumed_people, 'road' AS mode, 0::DOUBLE AS truck_km, 0 AS transloads,
            '' AS from_terminal, '' AS to_terminal
        FROM snapshot_hauls JOIN routes USING (route_set_id, from_stop, to_stop)
        UNION ALL BY NAME SELECT *, 'rail' AS route, 'rail' AS mode FROM snapshot_rail_lanes
        """,
    ),
    SqlView(
        "current_lanes",
        "The lanes of each study's current snapshot.",
        """
        SELECT study, "from", "to", route, material, km, people, locality, snapshot_id, hours,
            fare, crash_rate, assumed_people, mode, truck_km, transloads, from_terminal, to_terminal
        FROM current_snapshots JOIN snapshot_lanes USING (snapshot_id)
        """,
    ),
    SqlView(
        "route_roads",
        "The roads and tracks of a lane in driving order. The default is the first route, in the "
        "current snapshot of the study that was refreshed last.",
        """
        WITH RECURSIVE lane AS (
            SELECT leg, route_set_id, route_id FROM (
                SELECT *, 0 AS leg FROM snapshot_lanes
                UNION ALL BY NAME SELECT *, 'rail' AS route FROM snapshot_legs
            )
            WHERE "from" = origin AND "to" = destination AND material IN (load, '')
                AND coalesce(route = way, route IN ('main', 'shortest'))
                AND snapshot_id
                    = coalesce(snapshot, (SELECT arg_max(current_id, refresh_id) FROM refreshes))
        ), chain AS (
            SELECT leg, route_set_id, roads, shares_route, shares_from, first_road, is_backwards
            FROM lane JOIN routes USING (route_set_id, route_id)
            UNION ALL
            SELECT leg, chain.route_set_id, chain.roads || shared.roads[chain.shares_from + 1:],
                shared.shares_route, shared.shares_from, chain.first_road, chain.is_backwards
            FROM chain JOIN routes AS shared
                ON shared.route_set_id = chain.route_set_id AND shared.route_id = chain.shares_route
        ), whole AS (
            SELECT leg, roads_layer_id, if(first_road = 0, [], [first_road])
                || if(is_backwards, list_reverse(roads), roads) AS path
            FROM chain JOIN route_sets USING (route_set_id) WHERE shares_route < 0
        ), steps AS (
            SELECT leg, roads_layer_id, generate_subscripts(path, 1) AS place, unnest(path) AS road
            FROM whole
        )
        SELECT row_number() OVER (ORDER BY leg, place) AS step, road_id, road < 0 AS is_against,
            osm_id, highway, name, tags, geometry
        FROM steps JOIN roads ON layer_id = roads_layer_id AND road_id = abs(road)
        ORDER BY step
        """,
        parameters="origin, destination, way := NULL, load := '', snapshot := NULL",
    ),
)
