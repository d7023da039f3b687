"""Tables of a region: its layers, its routes, their snapshots, and the log of refreshes.

No row here is ever updated. A layer, a set of routes and a snapshot are each identified by a hash
of their inputs, so whatever has not changed is stored once.
"""

from warehouse.tables.table import SqlColumn, TableList, boolean, geometry, integer, number, text

_LAYER = text("layer_id", "The layer, as in `layers`.")
_SNAPSHOT = text("snapshot_id", "The snapshot, as in `snapshots`.")
_ROUTE_SET = text("route_set_id", "The batch of routes, as in `route_sets`.")
_REFRESH = integer("refresh_id", "The number of the refresh, from 1.")
_DISTRICT_LAYER = text("district_layer_id", "The layer, as in `district_layers`.")
_CREATED = SqlColumn("created_at", "TIMESTAMP", "When the row was stored, in UTC.")
_STOPS = (
    SqlColumn("from_stop", "BIGINT", "A hash of where the origin is and where it joins a road."),
    SqlColumn("to_stop", "BIGINT", "A hash of where the destination is and where it joins a road."),
)
_HAUL = (
    text("from", "The site of origin."),
    text("to", "The site of destination."),
    text("material", "The material. It is blank if all of the pair's materials share routes."),
)
_ASSUMED = number(
    "assumed_people",
    "The people assumed to be exposed where the population layer has no data. "
    "It is null if the snapshot's `method` is below 3.",
)
_LAYER_KINDS = "roads, rail, population, closures, locality or places"
_NOTE = (text("level", "Either `warning` or `info`."), text("text", "The message of the note."))
_SOURCE = (
    text("source", "The file's path, place name or URL, without credentials or query."),
    text("sha256", "The file's checksum. With sidecar files, it is a checksum of their checksums."),
    SqlColumn("date", "TIMESTAMP", "When the file was last changed or downloaded, in UTC."),
)

TABLES = TableList()
LAYERS = TABLES.declare(
    "layers",
    "Each row is an input file as it was read. The same file and settings give the same layer.",
    text("layer_id", "A hash of the files' checksums and of how they were read."),
    text("kind", f"What the layer holds: {_LAYER_KINDS}."),
    _CREATED,
    SqlColumn("as_of", "TIMESTAMP", "When the data was current, if its file says so."),
)
LAYER_NOTES = TABLES.declare(
    "layer_notes", "Each row is a note from reading a layer.", _LAYER, *_NOTE
)
ROADS = TABLES.declare(
    "roads",
    "Each row is a motor road or a ferry between two junctions, even if no truck may use it. In a "
    "layer of the kind `rail` it is a track, which has a row for each of its gauges.",
    _LAYER,
    integer("road_id", "The number of the road in its layer, from 1."),
    integer("from_node", "The junction at which the line starts."),
    integer("to_node", "The junction at which the line ends."),
    SqlColumn("osm_id", "BIGINT", "The id of the OpenStreetMap way, if there is one."),
    text("highway", "The road's class in OpenStreetMap's terms, `ferry`, `rail` or blank."),
    text("name", "The road's name, or else its number. It is blank if the road has neither."),
    text("tags", "The tags that affect access and speed, as a JSON object."),
    geometry("The road's line."),
)
TURN_RESTRICTIONS = TABLES.declare(
    "turn_restrictions",
    "Each row is a manoeuvre that is banned or prescribed for some kind of vehicle, or a "
    "change of line at a flat crossing of tracks.",
    _LAYER,
    SqlColumn("osm_id", "BIGINT", "The id of the OpenStreetMap relation."),
    text("tags", "The kind of restriction and the vehicles it applies to, as a JSON object."),
    SqlColumn("roads", "INTEGER[]", "Signed road ids, as in `routes`. 0 is a road not stored."),
)
LANDMARKS = TABLES.declare(
    "landmarks",
    "Each row is a map feature from the road file, or land over which people were spread.",
    _LAYER,
    text(
        "kind",
        "One of river, canal, railway, coast, land, lake, school, hospital, care home, city, "
        "town, village and suburb.",
    ),
    text("name", "The feature's name, which may be blank."),
    geometry("The feature's point, line or area."),
)
POPULATION = TABLES.declare(
    "population",
    "Each row is a zone of a population layer.",
    _LAYER,
    integer("zone_id", "The zone's row in its file."),
    number("people", "The zone's residents. It is 0 where the file has no data."),
    geometry("The zone's polygons, the land that is nearest to its centre, or an address."),
    boolean("has_data", "Whether the file gives the zone's people. It is null if unknown."),
)
POPULATION_EXTENTS = TABLES.declare(
    "population_extents",
    "Each row is a zone that was clipped to the land in `population`.",
    _LAYER,
    geometry("The zone's polygons before they were clipped."),
)
PLACES = TABLES.declare(
    "places",
    "Each row is a school, a workplace or a similar place from one of the study's layers.",
    _LAYER,
    integer("place_id", "The place's row in its file."),
    text("kind", "What the study calls this kind of place."),
    text("name", "The place's name, which may be blank."),
    number("people", "The head count that is added to the people exposed, or 0."),
    geometry("The place's points or areas."),
)
LOCAL_FEATURES = TABLES.declare(
    "local_features",
    "Each row is a road closure, or a feature with a locality factor.",
    _LAYER,
    integer("feature_id", "The feature's row in its file."),
    number("factor", "The locality factor. It is null for a closure."),
    geometry("The feature's area, line or point."),
)
ROUTE_SETS = TABLES.declare(
    "route_sets",
    "Each row is a batch of routes that were computed together.",
    text("route_set_id", "A hash of `network_id` and of the pairs of stops."),
    text("network_id", "A hash of everything that a route depends on, except its stops."),
    text("roads_layer_id", "The layer whose roads the routes follow."),
    _CREATED,
)
ROUTES = TABLES.declare(
    "routes",
    "Each row is a route between two stops. Routes that run together store their common roads "
    "once, so use `route_roads` to list all roads of a route. A road's id is negative where it is "
    "driven against its line. The straight line between two neighbouring sites has no roads. "
    "A train's route has no people, locality, hours or crash rate: see `snapshot_rail_lanes`.",
    _ROUTE_SET,
    integer("route_id", "The number of the route in its set, from 0."),
    *_STOPS,
    text("route", "Its name: main, shortest, least exposed, rail, balanced, balanced 2 and so on."),
    number("km", "The length from site to site."),
    number("people", "The people within `band_m` of the route, each counted once."),
    number("locality", "The mean locality factor along the route."),
    number("uncovered_km", "The length that lies outside the population layer."),
    integer("first_road", "The road on which the route starts between junctions, or 0."),
    SqlColumn("roads", "INTEGER[]", "The roads that follow, until it meets `shares_route`."),
    integer("shares_route", "The route whose list of roads continues this one's, or -1."),
    integer("shares_from", "How many roads to skip at the start of that route's list."),
    boolean("is_backwards", "Whether the list of roads begins at the destination."),
    number("skipped_m", "The length of the first road that lies behind the start."),
    number("unused_m", "The length of the last road that lies beyond the end."),
    number("hours", "The driving time. This and the later columns are null if `method` is 1."),
    number("fare", "What one truck pays for the ferries on the route."),
    number("back_street_km", "The length on residential, living and service streets."),
    integer("u_turns", "The number of U-turns that turn restrictions make unavoidable."),
    number("crash_rate", "The route's mean rate of fatal crashes per 100 million truck-km."),
    number("band_m", "The distance from the route within which `people` were counted."),
    _ASSUMED,
)
SNAPSHOTS = TABLES.declare(
    "snapshots",
    "Each row is the state of a region after one refresh.",
    text("snapshot_id", "A hash of `inputs_hash` and `lapsed_on`."),
    text("settings", "The `[region]` and `[rail]` keys as JSON, with no secrets in URLs."),
    _CREATED,
    integer(
        "method",
        "The version of the routing method. Version 1 ignored turn restrictions and limits on "
        "width, length and axle load. Versions 1 and 2 assumed no people outside the "
        "population layer, and did not blend the crash rates of town and country.",
    ),
    text("inputs_hash", "A hash of all of the snapshot's inputs except the date."),
    text("lapsed_on", "The last day of the most recent dated ban that had already ended."),
    text("holds_until", "The last day of the next dated ban to end, such as `2027-03-31`."),
)
SNAPSHOT_SOURCES = TABLES.declare(
    "snapshot_sources",
    "Each row is an input file of a snapshot, with the layer that it was read into.",
    _SNAPSHOT,
    _LAYER,
    text("kind", f"What the file holds: extra_roads, population_table, land, {_LAYER_KINDS}."),
    *_SOURCE,
    text("credit", "Whom to credit for the data. It may be blank."),
)
SNAPSHOT_SITES = TABLES.declare(
    "snapshot_sites",
    "Each row is a site of a snapshot, with the people around it.",
    _SNAPSHOT,
    text("site", "The site's id."),
    number("people", "The people within `site_radius_m` of the site."),
    number("neighbours", "The residents, each weighted by 1 - distance / `nuisance_radius_m`."),
    geometry("The site's position."),
    boolean("is_covered", "Whether the population layer covers it. It is null if unknown."),
    _ASSUMED,
    text("gateway", "The gateway at which it is placed, or null if it is at home."),
)
SNAPSHOT_ASSUMED = TABLES.declare(
    "snapshot_assumed",
    "Each row is an area near the roads for which the population layer has no data.",
    _SNAPSHOT,
    number("people", "The people assumed there: the area times `outside_people_per_km2`."),
    geometry("The area's polygon."),
)
SNAPSHOT_HAULS = TABLES.declare(
    "snapshot_hauls",
    "Each row links a pair of sites to the routes that serve it.",
    _SNAPSHOT,
    *_HAUL,
    _ROUTE_SET,
    *_STOPS,
)
SNAPSHOT_RAIL_LANES = TABLES.declare(
    "snapshot_rail_lanes",
    "Each row is the route `rail` of a pair of sites: a train, with a truck leg at each end that "
    "has no siding.",
    _SNAPSHOT,
    *_HAUL,
    number("km", "The length of the whole way."),
    number("people", "Those within `band_m` of it or `site_radius_m` of a transload, each once."),
    number("locality", "The mean accident factor along the whole way."),
    number("uncovered_km", "The length that lies outside the population layer."),
    number("band_m", "The distance from the way within which `people` were counted."),
    number("assumed_people", "The people assumed where the population layer has no data."),
    number("truck_km", "The length of the truck legs."),
    integer("transloads", "The changes between truck and wagon, one for each truck leg."),
    text("from_terminal", "The terminal where the load is put on the train, or blank."),
    text("to_terminal", "The terminal where it is put on a truck again, or blank."),
    number("hours", "The driving time of the truck legs."),
    number("fare", "What one truck pays for the ferries on them."),
    number("back_street_km", "Their length on residential, living and service streets."),
    number("crash_rate", "Their mean rate of fatal crashes per 100 million truck-km."),
)
SNAPSHOT_LEGS = TABLES.declare(
    "snapshot_legs",
    "Each row is a leg of a row of `snapshot_rail_lanes`.",
    _SNAPSHOT,
    *_HAUL,
    integer("leg", "Its place in the lane, from 0."),
    text("mode", "`road` for a truck, or `rail` for the train."),
    text("leg_from", "The site at which it starts."),
    text("leg_to", "The site at which it ends."),
    _ROUTE_SET,
    integer("route_id", "Its route in that set, as in `routes`."),
)
SNAPSHOT_NOTES = TABLES.declare(
    "snapshot_notes",
    "Each row is a note on data that was excluded, unreadable or not covered.",
    _SNAPSHOT,
    *_NOTE,
)
REFRESHES = TABLES.declare(
    "refreshes",
    "Each row is a refresh that a user asked for, or that a changed input caused. "
    "This log says which snapshot is current for each study, and it is never pruned.",
    _REFRESH,
    integer("history_id", "A number that all refreshes of one study share."),
    text("folder", "The study's folder, relative to the results. It is null if unknown."),
    text("study", "The study's title at the time."),
    SqlColumn("created_at", "TIMESTAMP", "When the refresh ended, in UTC."),
    text("version", "The version of hazplan. It is null if unknown."),
    text("outcome", "`new`, `unchanged`, `held back`, `taken` with a warning, or `accepted`."),
    text("made_id", "The snapshot of the data that was read. It is null if a site was cut off."),
    text("previous_id", "The study's current snapshot before the refresh."),
    text("current_id", "The study's current snapshot after the refresh."),
    integer("waiting_id", "The refresh that was then waiting to be accepted, if any."),
)
REFRESH_SOURCES = TABLES.declare(
    "refresh_sources",
    "Each row is an input file that a refresh read.",
    _REFRESH,
    text("kind", "What the file holds, as in `snapshot_sources`."),
    *_SOURCE,
)
REFRESH_REASONS = TABLES.declare(
    "refresh_reasons",
    "Each row is an objection of the quality gate to a refresh.",
    _REFRESH,
    text("loss", "What the new data has lost: `roads`, `track`, `people` or `sites`."),
    text("text", "The objection, as a sentence."),
)
DISTRICT_LAYERS = TABLES.declare(
    "district_layers",
    "Each row is a layer of districts, or the population layer's names and groups, as it was read.",
    text("district_layer_id", "A hash of the keys, the file and the population layer."),
    text("keys", "The `[districts]` keys as JSON, with the file's checksum."),
)
DISTRICT_FEATURES = TABLES.declare(
    "district_features",
    "Each row is a feature of a layer of districts.",
    _DISTRICT_LAYER,
    integer("row", "The feature's row in its file."),
    text("district", "The id of the district that the feature belongs to."),
    text("name", "The district's name."),
    geometry("The feature's shape. It is null for a zone of the population layer."),
)
DISTRICT_GROUPS = TABLES.declare(
    "district_groups",
    "Each row counts the people of one population group in one feature of a layer.",
    _DISTRICT_LAYER,
    text("source", "The layer that has the group's column: `districts` or `population`."),
    integer("row", "The feature's row in that layer's file."),
    text("column", "The column that the group was read from."),
    text("group", "The column's name if it counts people, or else the feature's category."),
    number("people", "The people in the group. It is 1 for a category."),
    number("total", "The count of all people, if a column gives it. It is 1 for a category."),
)
DISTRICT_NOTES = TABLES.declare(
    "district_notes", "Each row is a note from reading districts.", _DISTRICT_LAYER, *_NOTE
)
