"""Turn OSM ways into arrays, without a step in Python for each of their nodes and tags.

osmium writes the ways in batches in its text format OPL, and Arrow splits that text. A line reads
`w7 dV t2020-01-01T00:00:00Z Thighway=primary,name=High%20%Street Nn1x8.5y49.4,n2xy`.
"""

import re
from collections.abc import Callable, Iterator
from itertools import chain
from typing import NamedTuple, Self

import numpy as np
import osmium
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from geodata.arrays import Bools, Floats, Ints, ranges, starts
from geodata.deadline import check_deadline
from geodata.inputs.temp_files import ascii_path, scratch_folder

_FORMAT = "opl,locations_on_ways=true,add_metadata=timestamp"
_VERTICES_AT_ONCE = 500_000
_ESCAPE = re.compile(r"%([0-9a-f]+)%")


class Ways(NamedTuple):
    """A table of ways, with the `node` ids and positions of their vertices as ragged arrays."""

    table: pd.DataFrame
    first: Ints
    node: Ints
    lonlat: Floats

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        tables, firsts, nodes, lonlats = zip(*parts, strict=True)
        first = starts(np.concatenate(list(map(np.diff, firsts))))
        table = pd.concat(tables, ignore_index=True)
        return cls(table, first, np.concatenate(nodes), np.concatenate(lonlats))

    def where(self, kept: Bools) -> Self:
        _, vertex = ranges(self.first[:-1][kept], self.first[1:][kept])
        sizes = np.diff(self.first)[kept]
        return type(self)(self.table[kept], starts(sizes), self.node[vertex], self.lonlat[vertex])


def way_batches(ways: Iterator[osmium.osm.Way], is_wanted: Callable[[str], bool]) -> Iterator[Ways]:
    """Yield the ways that are not deleted, in batches. A node without a position is at NaN.

    The table has each way's `osm_id`, its `name` or else its ref, when it was `edited`, and the
    `tags` whose keys are wanted, as a text for `parse_tags`.

    Raises:
        osmium.InvalidLocationError: if a node has a position that is not on the globe.
    """
    present = (way for way in ways if not way.deleted)
    with scratch_folder() as scratch:
        for first_way in present:
            check_deadline()
            path, vertices = scratch / "ways.opl", 0
            with (
                ascii_path(path) as plain,
                osmium.SimpleWriter(osmium.io.File(plain, _FORMAT)) as writer,
            ):
                for way in chain([first_way], present):
                    writer.add_way(way)
                    vertices += 1 + len(way.nodes)
                    if vertices > _VERTICES_AT_ONCE:
                        break
            lines = pa.array(path.read_bytes().splitlines(), pa.large_string())
            path.unlink()
            yield _parse_ways(lines, is_wanted)


def parse_tags(text: str) -> dict[str, str]:
    """Return the tags in a text of `way_batches`."""
    pairs = (pair.partition("=") for pair in text.split(",") if pair)
    return {_unescaped(key): _unescaped(value) for key, _, value in pairs}


def _parse_ways(lines: pa.Array, is_wanted: Callable[[str], bool]) -> Ways:
    osm_id, _, edited, tags, nodes = (
        pc.binary_replace_slice(field, 0, 1, "") for field in _columns(lines, " ", 5)
    )
    vertices = pc.list_slice(pc.split_pattern(nodes, "n"), 1)
    node, position = _columns(pc.ascii_rtrim(vertices.flatten(), ","), "x", 2)
    axes = (pc.if_else(pc.equal(text, ""), "nan", text) for text in _columns(position, "y", 2))
    lonlat = np.column_stack([axis.cast(pa.float64()) for axis in axes])
    table = _tag_table(tags, is_wanted)
    table = table.assign(osm_id=osm_id.cast(pa.int64()).to_numpy(), edited=edited.to_pandas())
    first = starts(pc.list_value_length(vertices).to_numpy())
    return Ways(table, first, node.cast(pa.int64()).to_numpy(), lonlat)


def _tag_table(tags: pa.Array, is_wanted: Callable[[str], bool]) -> pd.DataFrame:
    """Return each way's `name` and wanted `tags`."""
    listed = pc.split_pattern(tags, ",")
    pairs, way = listed.flatten(), pc.list_parent_indices(listed).to_numpy()
    (keys,) = _columns(pairs, "=", 1)
    wanted = [key for key in keys.unique().to_pylist() if is_wanted(_unescaped(key))]
    is_kept = np.asarray(pc.is_in(keys, pa.array(wanted, keys.type)))
    first = starts(np.bincount(way[is_kept], minlength=len(tags)))
    kept = pa.LargeListArray.from_arrays(first, pairs.filter(is_kept))
    name = np.full(len(tags), "", dtype=object)
    for key in ("ref", "name"):
        is_given = np.asarray(pc.equal(keys, key)) & np.asarray(pc.not_equal(pairs, f"{key}="))
        texts = _columns(pairs.filter(is_given), "=", 2)[1].dictionary_encode()
        names = np.array(list(map(_unescaped, texts.dictionary.to_pylist())), dtype=object)
        name[way[is_given]] = names[texts.indices.to_numpy()]
    text = pc.binary_join(kept, pa.scalar(",", pairs.type))
    return pd.DataFrame({"name": name, "tags": text.to_pandas()})


def _columns(texts: pa.Array, separator: str, count: int) -> list[pa.Array]:
    """Split texts, and return the first `count` pieces of each."""
    pieces = pc.split_pattern(texts, separator)
    return [pc.list_element(pieces, index) for index in range(count)]


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), text)
