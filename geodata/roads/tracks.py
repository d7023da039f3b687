"""Read the track that a freight train may use, from an OSM file or a layer of lines.

Tracks take the form of `Roads`, so that the same search serves both. Two rules of the railway are
built into that graph: tracks of different gauges share no node, and a change of line at a flat
crossing is a banned turn.
"""

import json
import re
from collections import Counter
from collections.abc import Mapping

import geopandas as gpd
import numpy as np
import pandas as pd

from geodata.errors import InputError, Note, Problem
from geodata.inputs.archives import unpacked
from geodata.inputs.osm_features import parse_tags
from geodata.inputs.sources import Source
from geodata.inputs.table_columns import as_text, as_text_table, filter_rows
from geodata.inputs.toml_sections import MapLayer
from geodata.inputs.vector_files import read_features, require_shapes, to_wgs84
from geodata.linear_referencing import Polylines
from geodata.messages import counted, listing
from geodata.roads import line_layers, read
from geodata.roads.line_attributes import is_from_osm
from geodata.roads.osm import read_osm_railways
from geodata.roads.osm_tags import MOTOR_ROADS, RAIL, Tags, id_and_name
from geodata.roads.road_graph import Roads, components, encode_tags, renumber_nodes

_FREIGHT_KINDS = (RAIL, "narrow_gauge")
_SWITCH, _CROSSING = "switch", "railway_crossing"
# The tags and columns that say in words what a line is, and those that say yes or no to a word.
_DESCRIPTION = re.compile(
    r"(?:rail|railway|track|line|sub|f)?[ :_]?"
    r"(?:type|kind|class|category|status|usage|use|mode|service|tr|traffic(?:[ _]?mo(?:de)?)?)"
    r"|railway"
)
_FLAG = re.compile(
    r"(?:railway:)?(disused|abandoned|preserved|construction|proposed|passenger_only)"
)
_OTHER_KEYS = ("gauge", "freight", "hazmat", "highway", "bridge", "tunnel")
_UNUSABLE = re.compile(
    r"\b(?:tram|tramway|streetcar|subway|metro|light rail|monorail|funicular|miniature|transit"
    r"|disused|abandoned|dismantled|razed|removed|closed|inactive|(?:out of|not in) (?:service|use)"
    r"|construction|proposed|planned|preserved|heritage|museum|tourism|tourist|test|trail"
    r"|ferry|no freight)\b|^(?:road|street|motorway|river|canal|water)$"
    r"|^(?!.*(?:freight|goods|mixed)).*\bpassenger"
)
_FOR_FREIGHT = re.compile(r"\b(?:closed to|non|no) passengers?\b")
# The column NET of the North American Rail Network, which has its owners in RROWNER1.
_NARN_STATUS = {
    "A": "abandoned", "R": "removed", "T": "trail", "X": "out of service", "Z": "transit",
    "F": "ferry",
}  # fmt: skip
# The same wagons run on both gauges of each pair.
_SAME_GAUGE = {"standard": "1435", "1432": "1435", "1524": "1520", "1065": "1067"}
# A line goes through a node within the first angle of straight. Tracks part at a switch by less
# than the second, so lines that meet more steeply only cross.
_STRAIGHT_DEGREES, _SWITCH_DEGREES = 25, 12
_NODES = ["from_node", "to_node"]


def read_tracks(source: Source, keys: MapLayer) -> Roads:
    """Read the freight track that `keys` select. Without their `file`, `source` is the roads'."""
    with source.reading(*read.READER_ERRORS):
        kind = read.file_kind(source.path)
        if kind == "lines":
            lines, marks, notes = _read_layer(source, keys)
        elif kind == "graphml":
            raise _no_tracks(source.name, "An OSMnx graph is not read for railway track.")
        else:
            lines, marks, notes = _read_osm(source, keys)
    if lines.empty:
        raise _no_tracks(source.name, "The file holds no railway track.")
    read.require_degrees(lines, source.name)
    faults = {text: _why_unusable(json.loads(text)) for text in lines["tags"].unique()}
    fault = lines["tags"].map(faults)
    left_out = listing(f"{why} ({n:,})" for why, n in Counter(filter(None, fault)).most_common())
    if (fault != "").all():
        raise _no_tracks(source.name, f"No freight train can use any of its lines: {left_out}.")
    tracks = _by_gauge(lines[fault == ""])
    banned = _changes_of_line(lines, marks)
    km = Polylines.of_shapes(lines["geometry"][fault == ""].to_numpy()).length_m.sum() / 1000
    crossings = counted(banned["node"].nunique(), "flat crossing")
    text = f"{source.name} has {km:,.1f} km of track for freight, and {crossings}."
    if left_out:
        text += f" Lines that were left out: {left_out}."
    turns = _as_turns(banned, tracks.index)
    return Roads(tracks.reset_index(drop=True), (*notes, Note("info", text)), turns)


def _no_tracks(file: str, message: str) -> InputError:
    fix = "Set file in [rail] to an OSM extract with railways, or to a layer of railway lines."
    return InputError([Problem(file, message, fix)])


def _is_read(key: str) -> bool:
    return key in _OTHER_KEYS or bool(_DESCRIPTION.fullmatch(key) or _FLAG.fullmatch(key))


def _read_osm(source: Source, keys: MapLayer) -> tuple[pd.DataFrame, dict[int, str], list[Note]]:
    """Return an OSM file's railways of every kind, the `railway` tag of nodes, and notes."""
    where = keys.where or {}
    with unpacked(source) as path, read.as_plain_osm(source, path) as (plain, file_format, _):
        lines, marks, notes = read_osm_railways(
            plain, file_format, lambda key: _is_read(key) or key in where
        )
    if len(lines) and where:
        tags = pd.DataFrame(map(json.loads, lines["tags"])).assign(osm_id=lines["osm_id"])
        kept, warnings = filter_rows(as_text_table(tags, source.name), where)
        lines = lines[kept].reset_index(drop=True)
        notes += [Note("warning", text) for text in warnings]
    return lines, marks, notes


def _read_layer(source: Source, keys: MapLayer) -> tuple[pd.DataFrame, dict[int, str], list[Note]]:
    """Return the same of a layer, which marks no nodes. Its columns stand for tags."""
    file = source.name
    with unpacked(source, keys.layer, "layer") as path:
        layer = read_features(source, path, keys.layer, "layer")
    shapes = require_shapes(layer, file)
    if keys.crs:
        layer = to_wgs84(layer, file, keys.crs, "crs")
    cells = _cells(layer)
    kept, warnings = filter_rows(as_text_table(cells, file), keys.where or {})
    kinds = cells.reindex(columns=["railway"], fill_value="")["railway"].str.casefold()
    # Where lines are tagged as in OSM, or are the study's roads, a railway has to say that it is.
    if kinds.isin(_FREIGHT_KINDS).any():
        kept &= kinds != ""
    elif not (keys.file or keys.where):
        kept &= False
    else:
        cells = cells.rename(columns={"railway": "railway_type"})
    is_line = shapes.geom_type.isin(["LineString", "MultiLineString"]) & ~shapes.is_empty
    if len(lost := layer.index[kept & ~is_line]):
        features = counted(len(lost), "feature")
        warnings.append(f"{file}: {features} without a line left out (rows {listing(lost)}).")
    kept &= is_line
    if not kept.any():
        return pd.DataFrame(), {}, []
    rows = [
        (*id_and_name(row, "osm_id"), encode_tags(_tags(row)), row.get("layer", ""))
        for row in cells[kept].to_dict("records")
    ]
    ways = pd.DataFrame(rows, cells.index[kept], ["osm_id", "name", "tags", "level"])
    lines = line_layers.join_lines(layer, ways.astype({"osm_id": "Int64"}), file, "crs")
    notes = [Note("warning", text) for text in warnings]
    notes += [] if is_from_osm(layer) else line_layers.gap_warnings(lines, file)
    return lines.drop(columns="level"), {}, notes


def _cells(layer: gpd.GeoDataFrame) -> pd.DataFrame:
    """Return a layer's columns as text under lower-case names, with GDAL's `other_tags` spread."""
    cells = {name.casefold(): as_text(layer[name]) for name in layer if name != layer.geometry.name}
    if cells.pop("other_tags", None) is not None:
        packed = layer[next(name for name in layer if name.casefold() == "other_tags")]
        tags = [cell if isinstance(cell, dict) else parse_tags(str(cell)) for cell in packed]
        spread = pd.DataFrame(tags, layer.index)
        cells = {str(key): as_text(spread[key]) for key in spread} | cells
    if {"net", "rrowner1"} <= cells.keys():
        cells["status"] = cells["net"].map(_NARN_STATUS).fillna("")
    return pd.DataFrame(cells, layer.index, dtype=object)


def _tags(cells: Tags) -> dict[str, str]:
    return {key: text for key, text in cells.items() if text and _is_read(key)}


def _why_unusable(tags: Tags) -> str:
    """Return the tag for which no freight train may use a line, or else a blank."""
    for key, text in tags.items():
        words = _FOR_FREIGHT.sub("freight", re.sub(r"[\W_]+", " ", text.casefold()))
        if (
            (key == "railway" and text.casefold() not in _FREIGHT_KINDS)
            or (key == "highway" and words in MOTOR_ROADS and "railway" not in tags)
            or (key == "freight" and words in ("no", "n", "false", "0"))
            or (_FLAG.fullmatch(key) and words in ("yes", "y", "true", "1"))
            or (_DESCRIPTION.fullmatch(key) and _UNUSABLE.search(words))
        ):
            return f"{key}={text}"
    return ""


def _kind(tags: Tags) -> str:
    is_narrow = any("narrow" in text.casefold() for text in tags.values())
    return _FREIGHT_KINDS[is_narrow]


def _gauges(tags: Tags) -> list[str]:
    """Return the gauges of a track, in millimetres if they are given so, or none if unknown."""
    text = re.sub(r"\b(\d)[.,](\d{3})(?!\d)", r"\1\2", tags.get("gauge", "").casefold())
    words = re.findall(r"[1-9]\d{2,3}|standard", text)
    if not words and text not in ("", "0", "unknown", "narrow"):
        words = [text]
    return sorted({_SAME_GAUGE.get(word, word) for word in words})


def _by_gauge(tracks: pd.DataFrame) -> pd.DataFrame:
    """Repeat each track for each of its gauges, and give every gauge its own nodes.

    A stretch that states no gauge has those of the tracks of its kind that it meets.
    """
    tags = {text: json.loads(text) for text in tracks["tags"].unique()}
    rows = renumber_nodes(tracks[_NODES]).assign(
        kind=tracks["tags"].map({text: _kind(each) for text, each in tags.items()}),
        gauge=tracks["tags"].map({text: _gauges(each) for text, each in tags.items()}),
    )
    rows = rows.explode("gauge").rename_axis("line").reset_index()
    is_blank, ends = rows["gauge"].isna().to_numpy(), _nodes_apart(rows, "kind")
    stretch = components(ends[0, is_blank], ends[1, is_blank], ends.max() + 1)[ends]
    met = pd.concat(rows[["gauge"]].assign(stretch=at_end)[~is_blank] for at_end in stretch)
    blank = rows.drop(columns="gauge").assign(stretch=stretch[0])[is_blank]
    blank = blank.merge(met.drop_duplicates(), how="left")
    rows = pd.concat([rows[~is_blank], blank.fillna({"gauge": blank["kind"]})])
    rows = rows.sort_values(["line", "gauge"])
    from_node, to_node = _nodes_apart(rows, "gauge")
    return tracks.loc[rows["line"]].assign(from_node=from_node, to_node=to_node)


def _nodes_apart(rows: pd.DataFrame, column: str) -> np.ndarray:
    """Return two rows with the nodes of each track, numbered apart for each value of a column."""
    value, values = pd.factorize(rows[column])
    nodes = rows[_NODES].to_numpy().T * len(values) + value
    return np.reshape(pd.factorize(nodes.ravel())[0], nodes.shape)


def _changes_of_line(lines: pd.DataFrame, marks: Mapping[int, str]) -> pd.DataFrame:
    """Return each `node` that is a flat crossing, with each `arm` and `other` arm off its line.

    An arm is the signed id of a line as it leaves the node. Unless it is marked, a node is a
    crossing if two or more lines go straight through it at an angle, and none ends there.
    """
    shapes, row = Polylines.of_shapes(lines["geometry"].to_numpy()), np.arange(len(lines))
    east, north = np.vstack(
        [shapes.heading(row, shapes.start_m), -shapes.heading(row, shapes.end_m)]
    ).T
    arms = pd.DataFrame(
        {
            "node": lines[_NODES].to_numpy().T.ravel(),
            "arm": np.append(row + 1, -row - 1),
            "bearing": np.degrees(np.arctan2(east, north)),
        }
    )
    arms["mark"] = arms["node"].map(marks)
    arms["count"] = arms.groupby("node")["arm"].transform("size")
    arms = arms[(arms["mark"] == _CROSSING) | ((arms["count"] > 3) & (arms["mark"] != _SWITCH))]
    others = arms[["node", "arm", "bearing"]].set_axis(["node", "other", "other_bearing"], axis=1)
    pairs = arms.merge(others).query("arm != other")
    apart = ((pairs["bearing"] - pairs["other_bearing"] + 180) % 360 - 180).abs()
    widest = apart.groupby(pairs["arm"]).transform("max")
    is_clear = (widest > 180 - _STRAIGHT_DEGREES) & (apart > _SWITCH_DEGREES)
    is_crossing = (pairs["mark"] == _CROSSING) | is_clear.groupby(pairs["node"]).transform("all")
    is_straight_on = (apart == widest) & (apart > 180 - _STRAIGHT_DEGREES)
    return pairs.loc[is_crossing & ~is_straight_on, ["node", "arm", "other"]]


def _as_turns(banned: pd.DataFrame, line: pd.Index) -> pd.DataFrame:
    """Return the rows of `Roads.turns` for tracks of which each lies on a `line` from 0."""
    ids = np.array([line + 1, np.arange(len(line)) + 1])
    arm, track = np.hstack([ids, -ids])
    pairs = banned.merge(pd.DataFrame({"arm": arm, "entry": -track}))
    pairs = pairs.merge(pd.DataFrame({"other": arm, "exit": track}))
    roads = pd.Series(pairs[["entry", "exit"]].to_numpy().tolist(), dtype=object)
    turns = pd.DataFrame({"osm_id": None, "tags": encode_tags({"railway": _CROSSING})}, roads.index)
    return turns.assign(roads=roads).astype({"osm_id": "Int64"})
