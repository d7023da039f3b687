"""Tables of roads, population, routes and the snapshots that tie them together.

Nothing here is ever updated. A layer, a set of routes and a snapshot are each named by a hash of
what they were made from, so whatever has not changed is stored once.
"""

from warehouse.tables.table import GEOMETRY, SqlColumn, SqlTable, number, text

_LAYER = SqlColumn("layer_id", "VARCHAR", "The layer, as in `layers`.")
_SNAPSHOT = SqlColumn("snapshot_id", "VARCHAR", "The snapshot, as in `snapshots`.")
_CREATED = SqlColumn("created_at", "TIMESTAMP", "When it was stored, in UTC.")
_ROUTE_SET = SqlColumn("route_set_id", "VARCHAR", "The routes' batch, as in `route_sets`.")
_STOPS = (
    SqlColumn(
        "from_stop", "BIGINT", "A hash of the origin's position and where it joins the roads."
    ),
    SqlColumn("to_stop", "BIGINT", "The same for the destination."),
)
_ASSUMED = SqlColumn(
    "assumed_people",
    "DOUBLE",
    "Those assumed in reach where the population layer has no data. Null before method 3.",
)
_KIND_DOC = "roads, population, closures, locality or places"
_NOTE = (
    SqlColumn("level", "VARCHAR", "warning or info."),
    SqlColumn("text", "VARCHAR", "The finding, as a sentence."),
)

LAYERS = SqlTable(
    "layers",
    "One reading of an input: the same file read with the same settings is the same layer.",
    (
        SqlColumn(
            "layer_id", "VARCHAR", "A hash of the files' checksums and of how they were read."
        ),
        SqlColumn("kind", "VARCHAR", f"{_KIND_DOC}."),
        _CREATED,
        SqlColumn("as_of", "TIMESTAMP", "When its data was current, if its file tells."),
    ),
)
LAYER_NOTES = SqlTable("layer_notes", "What was found while reading a layer.", (_LAYER, *_NOTE))
ROADS = SqlTable(
    "roads",
    "Motor roads and ferries from junction to junction, whether or not a truck may use them.",
    (
        _LAYER,
        SqlColumn("road_id", "INTEGER", "From 1 within the layer."),
        SqlColumn("from_node", "INTEGER", "The junction at which the line starts."),
        SqlColumn("to_node", "INTEGER", "The junction at which it ends."),
        SqlColumn("osm_id", "BIGINT", "The OpenStreetMap way, if there is one."),
        SqlColumn(
            "highway", "VARCHAR", "The road's class, in OpenStreetMap's terms; ferry; or blank."
        ),
        SqlColumn("name", "VARCHAR", "Its name, else its number, else blank."),
        SqlColumn("tags", "VARCHAR", "The tags that bear on access and speed, as a JSON object."),
        SqlColumn("geometry", GEOMETRY, "Its line."),
    ),
)
TURN_RESTRICTIONS = SqlTable(
    "turn_restrictions",
    "A manoeuvre that a turn restriction bans or prescribes, for any kind of vehicle.",
    (
        _LAYER,
        SqlColumn("osm_id", "BIGINT", "The OpenStreetMap relation."),
        SqlColumn("tags", "VARCHAR", "Its kind and whom it is for, as a JSON object."),
        SqlColumn("roads", "INTEGER[]", "Signed road ids, as in `routes`. 0 is a road not stored."),
    ),
)
LANDMARKS = SqlTable(
    "landmarks",
    "What came with the roads and is none, and the land that people were spread over.",
    (
        _LAYER,
        SqlColumn(
            "kind",
            "VARCHAR",
            "river, canal, railway, coast, land or lake; school, hospital or care home; city, "
            "town, village or suburb.",
        ),
        SqlColumn("name", "VARCHAR", "Its name, or blank."),
        SqlColumn("geometry", GEOMETRY, "Its point, line or area."),
    ),
)
POPULATION = SqlTable(
    "population",
    "Residents by zone.",
    (
        _LAYER,
        SqlColumn("zone_id", "INTEGER", "The zone's row in its file."),
        SqlColumn("people", "DOUBLE", "Residents; 0 where the file has no data."),
        SqlColumn(
            "geometry", GEOMETRY, "Its polygons, the land nearest to its centre, or an address."
        ),
        SqlColumn("has_data", "BOOLEAN", "Whether the file gives its people. Null if unknown."),
    ),
)
POPULATION_EXTENTS = SqlTable(
    "population_extents",
    "The whole shape of a zone that `population` has cut to the land.",
    (_LAYER, SqlColumn("geometry", GEOMETRY, "Its polygons.")),
)
PLACES = SqlTable(
    "places",
    "A school, a works or the like, from a layer of the study's.",
    (
        _LAYER,
        SqlColumn("place_id", "INTEGER", "The place's row in its file."),
        SqlColumn("kind", "VARCHAR", "What the study calls it."),
        SqlColumn("name", "VARCHAR", "Its name, or blank."),
        SqlColumn("people", "DOUBLE", "The head count that is added to the people exposed, or 0."),
        SqlColumn("geometry", GEOMETRY, "Its points or areas."),
    ),
)
LOCAL_FEATURES = SqlTable(
    "local_features",
    "Closures and locality factors.",
    (
        _LAYER,
        SqlColumn("feature_id", "INTEGER", "The feature's row in its file."),
        SqlColumn("factor", "DOUBLE", "The locality factor; null for a closure."),
        SqlColumn("geometry", GEOMETRY, "An area, a line or a point."),
    ),
)
ROUTE_SETS = SqlTable(
    "route_sets",
    "A batch of routes that were computed together.",
    (
        SqlColumn("route_set_id", "VARCHAR", "A hash of the network and the pairs of stops."),
        SqlColumn("network_id", "VARCHAR", "A hash of all else that a route depends on."),
        SqlColumn("roads_layer_id", "VARCHAR", "The layer whose roads the routes list."),
        _CREATED,
    ),
)
ROUTES = SqlTable(
    "routes",
    "Routes between stops. Those that run together store their common roads once: `route_roads` "
    "spells a route out. A road's id is negative where it is driven against its line. "
    "The straight line between two neighbours has no road.",
    (
        _ROUTE_SET,
        SqlColumn("route_id", "INTEGER", "From 0 within the set."),
        *_STOPS,
        SqlColumn(
            "route", "VARCHAR", "main or shortest; balanced, balanced 2...; or least exposed."
        ),
        SqlColumn("km", "DOUBLE", "The length from site to site."),
        SqlColumn("people", "DOUBLE", "People within the band, each counted once."),
        SqlColumn("locality", "DOUBLE", "The mean of the road's factor along it."),
        SqlColumn("uncovered_km", "DOUBLE", "The length outside the population layer."),
        SqlColumn("first_road", "INTEGER", "The road on which it starts midway, or 0."),
        SqlColumn("roads", "INTEGER[]", "The roads it then enters, until it meets `shares_route`."),
        SqlColumn("shares_route", "INTEGER", "The route whose list goes on for this one, or -1."),
        SqlColumn("shares_from", "INTEGER", "How many roads of that list to skip."),
        SqlColumn("is_backwards", "BOOLEAN", "Whether the list begins at the destination."),
        SqlColumn(
            "skipped_m", "DOUBLE", "The length of the first road that lies behind the start."
        ),
        SqlColumn("unused_m", "DOUBLE", "The length of the last road that lies beyond the end."),
        SqlColumn("hours", "DOUBLE", "The driving time. Null, as are the rest, under method 1."),
        SqlColumn("fare", "DOUBLE", "What one truck pays for its ferries."),
        SqlColumn(
            "back_street_km", "DOUBLE", "The length on residential, living and service streets."
        ),
        SqlColumn("u_turns", "INTEGER", "The U-turns that turn restrictions leave no way round."),
        SqlColumn(
            "crash_rate", "DOUBLE", "Fatal crashes per 100 million truck-km, over its length."
        ),
        SqlColumn("band_m", "DOUBLE", "How far from it `people` were counted."),
        _ASSUMED,
    ),
)
SNAPSHOTS = SqlTable(
    "snapshots",
    "The state of a region after one refresh.",
    (
        SqlColumn("snapshot_id", "VARCHAR", "A hash of `inputs_hash` and `lapsed_on`."),
        SqlColumn("settings", "VARCHAR", "The `[region]` keys as JSON, with no secrets in URLs."),
        _CREATED,
        SqlColumn(
            "method",
            "INTEGER",
            "The version of the routing. 1 read no turn restrictions, width, length or axle load. "
            "Before 3, nobody was assumed beyond the population layer, and rates were not blended.",
        ),
        SqlColumn("inputs_hash", "VARCHAR", "A hash of all that it was made from but the date."),
        SqlColumn("lapsed_on", "VARCHAR", "The last day of the latest dated ban that had ended."),
        SqlColumn(
            "holds_until", "VARCHAR", "The last day of the next one to end, as `2027-03-31`."
        ),
    ),
)
SNAPSHOT_SOURCES = SqlTable(
    "snapshot_sources",
    "The files behind a snapshot, and the layer that each was read into.",
    (
        _SNAPSHOT,
        _LAYER,
        SqlColumn("kind", "VARCHAR", f"extra_roads, population_table, land, {_KIND_DOC}."),
        SqlColumn("source", "VARCHAR", "The path, place or URL, without credentials or query."),
        SqlColumn(
            "sha256", "VARCHAR", "Its checksum; with sidecars, that of the parts' checksums."
        ),
        SqlColumn("date", "TIMESTAMP", "When the file was last changed or downloaded, in UTC."),
        SqlColumn("credit", "VARCHAR", "Whom to credit, or blank."),
    ),
)
SNAPSHOT_SITES = SqlTable(
    "snapshot_sites",
    "The sites of a snapshot and the people around them.",
    (
        _SNAPSHOT,
        SqlColumn("site", "VARCHAR", "The site's id."),
        SqlColumn("people", "DOUBLE", "People within `site_radius_m`."),
        SqlColumn(
            "neighbours", "DOUBLE", "Residents, weighted by 1 - distance / `nuisance_radius_m`."
        ),
        SqlColumn("geometry", GEOMETRY, "Its position."),
        SqlColumn(
            "is_covered", "BOOLEAN", "Whether the population layer reaches it. Null if unknown."
        ),
        _ASSUMED,
    ),
)
SNAPSHOT_ASSUMED = SqlTable(
    "snapshot_assumed",
    "Land near the roads on which the population layer has no data, and who is assumed there.",
    (
        _SNAPSHOT,
        SqlColumn("people", "DOUBLE", "Its area times `outside_people_per_km2`."),
        SqlColumn("geometry", GEOMETRY, "Its polygon."),
    ),
)
SNAPSHOT_HAULS = SqlTable(
    "snapshot_hauls",
    "Which routes serve each pair of sites.",
    (
        _SNAPSHOT,
        SqlColumn("from", "VARCHAR", "The origin."),
        SqlColumn("to", "VARCHAR", "The destination."),
        SqlColumn(
            "material", "VARCHAR", "Blank where all of the pair's materials share the routes."
        ),
        _ROUTE_SET,
        *_STOPS,
    ),
)
SNAPSHOT_NOTES = SqlTable(
    "snapshot_notes", "What was excluded, unreadable or not covered.", (_SNAPSHOT, *_NOTE)
)


_REFRESH = SqlColumn("refresh_id", "INTEGER", "The refresh's number, from 1.")

REFRESHES = SqlTable(
    "refreshes",
    "A refresh that was asked for, or that a command made because an input had changed.",
    (
        _REFRESH,
        SqlColumn("history_id", "INTEGER", "The same for all refreshes of one study."),
        text("folder", "The study's folder, from the results folder. Null if from schema 1."),
        text("study", "The study's title then."),
        SqlColumn("created_at", "TIMESTAMP", "When it ended, in UTC."),
        text("version", "The version of hazplan. Null if from schema 1."),
        text("outcome", "`new`, `unchanged`, `held back`, `taken` with a warning, or `accepted`."),
        text("made_id", "The snapshot of the data that it found. Null if a site was cut off."),
        text("previous_id", "The study's current snapshot before it."),
        text("current_id", "The study's current snapshot after it."),
        SqlColumn("waiting_id", "INTEGER", "The refresh that then waited to be accepted, if any."),
    ),
)
REFRESH_SOURCES = SqlTable(
    "refresh_sources",
    "A file that a refresh found.",
    (
        _REFRESH,
        text("kind", "As in `snapshot_sources`."),
        text("source", "The path, place or URL, without credentials or query."),
        text("sha256", "Its checksum."),
        SqlColumn("date", "TIMESTAMP", "When the file was last changed or downloaded, in UTC."),
    ),
)
REFRESH_REASONS = SqlTable(
    "refresh_reasons",
    "What the quality gate objected to.",
    (
        _REFRESH,
        text("loss", "`roads`, `people` or `sites`."),
        text("text", "The reason, as a sentence."),
    ),
)


_DISTRICT_LAYER = text("district_layer_id", "The layer, as in `district_layers`.")

DISTRICT_LAYERS = SqlTable(
    "district_layers",
    "One reading of a layer of districts, or of the population layer's names and groups.",
    (
        text("district_layer_id", "A hash of the keys, the file and the population layer."),
        text("keys", "The `[districts]` keys as JSON, with the file's checksum."),
    ),
)
DISTRICT_FEATURES = SqlTable(
    "district_features",
    "A row of that layer.",
    (
        _DISTRICT_LAYER,
        SqlColumn("row", "INTEGER", "Its row in the file."),
        text("district", "The district that it is, or is a part of."),
        text("name", "That district's name."),
        SqlColumn("geometry", GEOMETRY, "Its shape. Null for a zone of the population layer."),
    ),
)
DISTRICT_GROUPS = SqlTable(
    "district_groups",
    "A group's people in one row of a layer.",
    (
        _DISTRICT_LAYER,
        text("source", "`districts` or `population`: the layer that has the column."),
        SqlColumn("row", "INTEGER", "The row in that layer's file."),
        text("column", "The column."),
        text("group", "The column again if it counts people, or else the row's category."),
        number("people", "The count. 1 for a category."),
        number("total", "The count of all people, if a column gives it. 1 for a category."),
    ),
)
DISTRICT_NOTES = SqlTable(
    "district_notes",
    "What was found while reading a layer of districts.",
    (
        _DISTRICT_LAYER,
        text("level", "warning or info."),
        text("text", "The finding, as a sentence."),
    ),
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
    REFRESHES,
    REFRESH_SOURCES,
    REFRESH_REASONS,
    DISTRICT_LAYERS,
    DISTRICT_FEATURES,
    DISTRICT_GROUPS,
    DISTRICT_NOTES,
)
