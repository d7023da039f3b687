"""Tables of district layers. Like the region's, each is named by a hash and never updated."""

from warehouse.tables.table import GEOMETRY, Column, Table, number, text

_LAYER = text("district_layer_id", "The layer, as in `district_layers`.")

LAYERS = Table(
    "district_layers",
    "One reading of a layer of districts, or of the population layer's names and groups.",
    (
        text("district_layer_id", "A hash of the keys, the file and the population layer."),
        text("keys", "The `[districts]` keys as JSON, with the file's checksum."),
    ),
)
FEATURES = Table(
    "district_features",
    "A row of that layer.",
    (
        _LAYER,
        Column("row", "INTEGER", "Its row in the file."),
        text("district", "The district that it is, or is a part of."),
        text("name", "That district's name."),
        Column("geometry", GEOMETRY, "Its shape. Null for a zone of the population layer."),
    ),
)
GROUPS = Table(
    "district_groups",
    "A group's people in one row of a layer.",
    (
        _LAYER,
        text("source", "`districts` or `population`: the layer that has the column."),
        Column("row", "INTEGER", "The row in that layer's file."),
        text("column", "The column."),
        text("group", "The column again if it counts people, or else the row's category."),
        number("people", "The count. 1 for a category."),
        number("total", "The count of all people, if a column gives it. 1 for a category."),
    ),
)
NOTES = Table(
    "district_notes",
    "What was found while reading a layer of districts.",
    (_LAYER, text("level", "warning or info."), text("text", "The finding, as a sentence.")),
)
TABLES = (LAYERS, FEATURES, GROUPS, NOTES)
