"""Tables of roads, population, routes and the snapshots that tie them together.

Nothing here is ever updated. A layer, a set of routes and a snapshot are each named by a hash of
what they were made from, so whatever has not changed is stored once.
"""

from warehouse.tables.table import GEOMETRY, Column, Table

_LAYER = Column("layer_id", "VARCHAR", "The layer, as in `layers`.")
_SNAPSHOT = Column("snapshot_id", "VARCHAR", "The snapshot, as in `snapshots`.")
_CREATED = Column("created_at", "TIMESTAMP", "When it was stored, in UTC.")
_ROUTE_SET = Column("route_set_id", "VARCHAR", "The routes' batch, as in `route_sets`.")
_STOPS = (
    Column("from_stop", "BIGINT", "A hash of the origin's position and where it joins the roads."),
    Column("to_stop", "BIGINT", "The same for the destination."),
)
_ASSUMED = Column(
    "assumed_people",
    "DOUBLE",
    "Those assumed in reach where the population layer has no data. Null before method 3.",
)
_KIND_DOC = "roads, population, closures, locality or places"
_NOTE = (
    Column("level", "VARCHAR", "warning or info."),
    Column("text", "VARCHAR", "The finding, as a sentence."),
)

LAYERS = Table(
    "layers",
    "One reading of an input: the same file read with the same settings is the same layer.",
    (
        Column("layer_id", "VARCHAR", "A hash of the files' checksums and of how they were read."),
        Column("kind", "VARCHAR", f"{_KIND_DOC}."),
        _CREATED,
        Column("as_of", "TIMESTAMP", "When its data was current, if its file tells."),
    ),
)
LAYER_NOTES = Table("layer_notes", "What was found while reading a layer.", (_LAYER, *_NOTE))
ROADS = Table(
    "roads",
    "Motor roads and ferries from junction to junction, whether or not a truck may use them.",
    (
        _LAYER,
        Column("road_id", "INTEGER", "From 1 within the layer."),
        Column("from_node", "INTEGER", "The junction at which the line starts."),
        Column("to_node", "INTEGER", "The junction at which it ends."),
        Column("osm_id", "BIGINT", "The OpenStreetMap way, if there is one."),
        Column(
            "highway", "VARCHAR", "The road's class, in OpenStreetMap's terms; ferry; or blank."
        ),
        Column("name", "VARCHAR", "Its name, else its number, else blank."),
        Column("tags", "VARCHAR", "The tags that bear on access and speed, as a JSON object."),
        Column("geometry", GEOMETRY, "Its line."),
    ),
)
TURN_RESTRICTIONS = Table(
    "turn_restrictions",
    "A manoeuvre that a turn restriction bans or prescribes, for any kind of vehicle.",
    (
        _LAYER,
        Column("osm_id", "BIGINT", "The OpenStreetMap relation."),
        Column("tags", "VARCHAR", "Its kind and whom it is for, as a JSON object."),
        Column("roads", "INTEGER[]", "Signed road ids, as in `routes`. 0 is a road not stored."),
    ),
)
LANDMARKS = Table(
    "landmarks",
    "What came with the roads and is none, and the land that people were spread over.",
    (
        _LAYER,
        Column(
            "kind",
            "VARCHAR",
            "river, canal, railway, coast, land or lake; school, hospital or care home; city, "
            "town, village or suburb.",
        ),
        Column("name", "VARCHAR", "Its name, or blank."),
        Column("geometry", GEOMETRY, "Its point, line or area."),
    ),
)
POPULATION = Table(
    "population",
    "Residents by zone.",
    (
        _LAYER,
        Column("zone_id", "INTEGER", "The zone's row in its file."),
        Column("people", "DOUBLE", "Residents; 0 where the file has no data."),
        Column(
            "geometry", GEOMETRY, "Its polygons, the land nearest to its centre, or an address."
        ),
        Column("has_data", "BOOLEAN", "Whether the file gives its people. Null if unknown."),
    ),
)
POPULATION_EXTENTS = Table(
    "population_extents",
    "The whole shape of a zone that `population` has cut to the land.",
    (_LAYER, Column("geometry", GEOMETRY, "Its polygons.")),
)
PLACES = Table(
    "places",
    "A school, a works or the like, from a layer of the study's.",
    (
        _LAYER,
        Column("place_id", "INTEGER", "The place's row in its file."),
        Column("kind", "VARCHAR", "What the study calls it."),
        Column("name", "VARCHAR", "Its name, or blank."),
        Column("people", "DOUBLE", "The head count that is added to the people exposed, or 0."),
        Column("geometry", GEOMETRY, "Its points or areas."),
    ),
)
LOCAL_FEATURES = Table(
    "local_features",
    "Closures and locality factors.",
    (
        _LAYER,
        Column("feature_id", "INTEGER", "The feature's row in its file."),
        Column("factor", "DOUBLE", "The locality factor; null for a closure."),
        Column("geometry", GEOMETRY, "An area, a line or a point."),
    ),
)
ROUTE_SETS = Table(
    "route_sets",
    "A batch of routes that were computed together.",
    (
        Column("route_set_id", "VARCHAR", "A hash of the network and the pairs of stops."),
        Column("network_id", "VARCHAR", "A hash of all else that a route depends on."),
        Column("roads_layer_id", "VARCHAR", "The layer whose roads the routes list."),
        _CREATED,
    ),
)
ROUTES = Table(
    "routes",
    "Routes between stops. Those that run together store their common roads once: `route_roads` "
    "spells a route out. A road's id is negative where it is driven against its line. "
    "The straight line between two neighbours has no road.",
    (
        _ROUTE_SET,
        Column("route_id", "INTEGER", "From 0 within the set."),
        *_STOPS,
        Column("route", "VARCHAR", "main or shortest; balanced, balanced 2...; or least exposed."),
        Column("km", "DOUBLE", "The length from site to site."),
        Column("people", "DOUBLE", "People within the band, each counted once."),
        Column("locality", "DOUBLE", "The mean of the road's factor along it."),
        Column("uncovered_km", "DOUBLE", "The length outside the population layer."),
        Column("first_road", "INTEGER", "The road on which it starts midway, or 0."),
        Column("roads", "INTEGER[]", "The roads it then enters, until it meets `shares_route`."),
        Column("shares_route", "INTEGER", "The route whose list goes on for this one, or -1."),
        Column("shares_from", "INTEGER", "How many roads of that list to skip."),
        Column("is_backwards", "BOOLEAN", "Whether the list begins at the destination."),
        Column("skipped_m", "DOUBLE", "The length of the first road that lies behind the start."),
        Column("unused_m", "DOUBLE", "The length of the last road that lies beyond the end."),
        Column("hours", "DOUBLE", "The driving time. Null, as are the rest, under method 1."),
        Column("fare", "DOUBLE", "What one truck pays for its ferries."),
        Column(
            "back_street_km", "DOUBLE", "The length on residential, living and service streets."
        ),
        Column("u_turns", "INTEGER", "The U-turns that turn restrictions leave no way round."),
        Column("crash_rate", "DOUBLE", "Fatal crashes per 100 million truck-km, over its length."),
        Column("band_m", "DOUBLE", "How far from it `people` were counted."),
        _ASSUMED,
    ),
)
SNAPSHOTS = Table(
    "snapshots",
    "The state of a region after one refresh.",
    (
        Column("snapshot_id", "VARCHAR", "A hash of `inputs_hash` and `lapsed_on`."),
        Column("settings", "VARCHAR", "The `[region]` keys as JSON, with no secrets in URLs."),
        _CREATED,
        Column(
            "method",
            "INTEGER",
            "The version of the routing. 1 read no turn restrictions, width, length or axle load. "
            "Before 3, nobody was assumed beyond the population layer, and rates were not blended.",
        ),
        Column("inputs_hash", "VARCHAR", "A hash of all that it was made from but the date."),
        Column("lapsed_on", "VARCHAR", "The last day of the latest dated ban that had ended."),
        Column("holds_until", "VARCHAR", "The last day of the next one to end, as `2027-03-31`."),
    ),
)
SNAPSHOT_SOURCES = Table(
    "snapshot_sources",
    "The files behind a snapshot, and the layer that each was read into.",
    (
        _SNAPSHOT,
        _LAYER,
        Column("kind", "VARCHAR", f"extra_roads, population_table, land, {_KIND_DOC}."),
        Column("source", "VARCHAR", "The path, place or URL, without credentials or query."),
        Column("sha256", "VARCHAR", "Its checksum; with sidecars, that of the parts' checksums."),
        Column("date", "TIMESTAMP", "When the file was last changed or downloaded, in UTC."),
        Column("credit", "VARCHAR", "Whom to credit, or blank."),
    ),
)
SNAPSHOT_SITES = Table(
    "snapshot_sites",
    "The sites of a snapshot and the people around them.",
    (
        _SNAPSHOT,
        Column("site", "VARCHAR", "The site's id."),
        Column("people", "DOUBLE", "People within `site_radius_m`."),
        Column(
            "neighbours", "DOUBLE", "Residents, weighted by 1 - distance / `nuisance_radius_m`."
        ),
        Column("geometry", GEOMETRY, "Its position."),
        Column(
            "is_covered", "BOOLEAN", "Whether the population layer reaches it. Null if unknown."
        ),
        _ASSUMED,
    ),
)
SNAPSHOT_ASSUMED = Table(
    "snapshot_assumed",
    "Land near the roads on which the population layer has no data, and who is assumed there.",
    (
        _SNAPSHOT,
        Column("people", "DOUBLE", "Its area times `outside_people_per_km2`."),
        Column("geometry", GEOMETRY, "Its polygon."),
    ),
)
SNAPSHOT_HAULS = Table(
    "snapshot_hauls",
    "Which routes serve each pair of sites.",
    (
        _SNAPSHOT,
        Column("from", "VARCHAR", "The origin."),
        Column("to", "VARCHAR", "The destination."),
        Column("material", "VARCHAR", "Blank where all of the pair's materials share the routes."),
        _ROUTE_SET,
        *_STOPS,
    ),
)
SNAPSHOT_NOTES = Table(
    "snapshot_notes", "What was excluded, unreadable or not covered.", (_SNAPSHOT, *_NOTE)
)

TABLES = (
    LAYERS,
    LAYER_NOTES,
    ROADS,
    TURN_RESTRICTIONS,
    LANDMARKS,
    POPULATION,
    POPULATION_EXTENTS,
    PLACES,
    LOCAL_FEATURES,
    ROUTE_SETS,
    ROUTES,
    SNAPSHOTS,
    SNAPSHOT_SOURCES,
    SNAPSHOT_SITES,
    SNAPSHOT_ASSUMED,
    SNAPSHOT_HAULS,
    SNAPSHOT_NOTES,
)
