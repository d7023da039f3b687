"""A region's residents, each in one zone of the population layer and at most one district."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import shapely

from geodata import plane
from geodata.arrays import Bits, Ints, ranks, starts
from geodata.districts.layer import DistrictLayer
from geodata.errors import InputError, Note, Problem
from geodata.plane import Bounds, describe, reach_into
from geodata.population.dots import BLOCK_RADIUS, DOT_X, DOT_Y, Dots, spread_by_zone
from geodata.tracks import Shapes

# In place of a district: the head counts of places, and the people of land without data.
VISITORS, ASSUMED = -2, -3
_BLOCKS_AT_ONCE = 20_000
# Borders drawn by two agencies always leave slivers. Fewer people than this share are no news.
_NOTABLE_SHARE = 0.001


@dataclass(frozen=True, eq=False)
class Residents:
    """The dots that a refresh counts, with each block cut to lie in one piece.

    Attributes:
        dots: The blocks.
        piece: The row in `pieces` of each block.
        pieces: What a population `zone` and a `feature` of the districts have in common: its
            `residents`, and its row in `districts`. Outside all, `feature` and `district` are -1.
        features: The `district`, `name` and `geometry` of those in and around the region.
        districts: Each `district` and its `name`.
        notes: Overlaps and gaps.
    """

    dots: Dots
    piece: Ints
    pieces: pd.DataFrame
    features: pd.DataFrame
    districts: pd.DataFrame
    notes: tuple[Note, ...]

    @classmethod
    def of(
        cls,
        zones: pd.DataFrame,
        others: Mapping[int, pd.DataFrame],
        layer: DistrictLayer,
        window: Bounds,
        *,
        people_per_dot: float,
        file: str,
    ) -> Self:
        """Those of every district that reaches into the `window`, and all others within it.

        The people of each of the `others` make one further piece, with its key as `district`.
        """
        features = layer.features if layer.has_shapes else _zones_as_features(zones, layer)
        is_near = reach_into(features, window)
        span = describe(shapely.total_bounds(features["geometry"].to_numpy()))
        features = features[features["district"].isin(features["district"][is_near])]
        notes: list[Note] = []
        if layer.has_shapes:
            corners = np.vstack([shapely.bounds(features["geometry"].to_numpy()), window])
            zones = zones[reach_into(zones, (*corners.min(axis=0)[:2], *corners.max(axis=0)[2:]))]
            dots, zone = spread_by_zone(pd.concat([zones, *others.values()]), people_per_dot)
            dots, block, feature, contested = _cut(dots, features["geometry"].to_numpy())
            zone = zone[block]
        else:
            zones = zones.loc[features.index]
            dots, zone = spread_by_zone(pd.concat([zones, *others.values()]), people_per_dot)
            feature, contested = zone, 0.0
        feature = np.where(zone < len(zones), feature, -1)
        group = np.repeat(np.arange(len(others)), [len(rows) for rows in others.values()])
        zone = np.append(np.arange(len(zones)), len(zones) + group)[zone]
        number, ids = pd.factorize(features["district"])
        pairs, piece = np.unique(zone * (len(features) + 1) + feature + 1, return_inverse=True)
        zone, feature = pairs // (len(features) + 1), pairs % (len(features) + 1) - 1
        people = np.bincount(piece, np.bitwise_count(dots.bits) * dots.people_each)
        other, zone = zone - len(zones), zone.clip(max=len(zones))
        is_near = np.append(reach_into(zones, window), False)[zone]
        pieces = pd.DataFrame(
            {
                "zone": np.append(zones.index.to_numpy(int), -1)[zone],
                "feature": np.append(features.index.to_numpy(int), -1)[feature],
                "district": np.where(
                    other < 0,
                    np.append(number, -1)[feature],
                    np.array([*others])[other.clip(min=0)],
                ),
                # Beyond the window, zones were taken only for the sake of the districts.
                "residents": np.where((feature >= 0) | is_near, people, 0),
            }
        )
        if not (pieces["district"] >= 0).any():
            message = f"Nobody near the roads or the sites lives in its districts. It spans {span}."
            fix = "Check that it is the right file, its CRS, and that lon and lat are not swapped."
            raise InputError([Problem(file, message, fix)])
        if contested > _NOTABLE_SHARE * pieces["residents"].sum():
            text = (
                f"Shapes in {file} overlap where {contested:,.0f} people live. "
                "Each of them is counted once, in the smallest shape."
            )
            notes.append(Note("warning", text))
        names = features["name"][~features["district"].duplicated()].to_numpy()
        districts = pd.DataFrame({"district": ids, "name": names})
        return cls(dots, piece, pieces, features, districts, tuple(notes))

    def outlines(self) -> Shapes:
        """Each district's features as one shape."""
        shapes = self.features["geometry"].to_numpy()
        number = pd.factorize(self.features["district"])[0]
        first, size = np.unique(number, return_index=True, return_counts=True)[1:]
        outlines: Shapes = shapes[first]
        members = np.split(np.argsort(number, kind="stable"), starts(size)[1:-1])
        for district in np.flatnonzero(size > 1):
            outlines[district] = shapely.union_all(shapes[members[district]])
        return outlines


def _zones_as_features(zones: pd.DataFrame, layer: DistrictLayer) -> pd.DataFrame:
    if len(layer.features):
        return layer.features.loc[zones.index].assign(geometry=zones["geometry"])
    rows = zones.index.astype(str)
    return zones[["geometry"]].assign(district=rows, name="Zone " + rows)


def _cut(dots: Dots, shapes: Shapes) -> tuple[Dots, Ints, Ints, float]:
    """Blocks cut along the shapes, each one's old block and shape or -1, and those in several."""
    shapes = shapely.transform(shapes, plane.project)
    shapely.prepare(shapes)
    reach = dots.spacing * BLOCK_RADIUS + 1e-3
    boxes = shapely.box(dots.x - reach, dots.y - reach, dots.x + reach, dots.y + reach)
    shape, block = shapely.STRtree(boxes).query(shapes, "intersects")
    order = np.lexsort((shape, shapely.area(shapes)[shape], block))
    shape, block = shape[order], block[order]
    inside = dots.bits[block]
    on_edge = np.flatnonzero(~shapely.contains_properly(shapes[shape], boxes[block]))
    for begin in range(0, len(on_edge), _BLOCKS_AT_ONCE):
        pairs = on_edge[begin : begin + _BLOCKS_AT_ONCE]
        inside[pairs] = _dots_inside(dots, block[pairs], shapes[shape[pairs]])

    left, contested = dots.bits.copy(), np.zeros_like(dots.bits)
    turn = ranks(starts(np.bincount(block, minlength=1)))
    for number in range(turn.max(initial=-1) + 1):
        pairs = np.flatnonzero(turn == number)
        contested[block[pairs]] |= inside[pairs] & ~left[block[pairs]]
        inside[pairs] &= left[block[pairs]]
        left[block[pairs]] &= ~inside[pairs]

    bits = np.concatenate([inside, left])
    block = np.concatenate([block, np.arange(len(left))])
    shape = np.concatenate([shape, np.full(len(left), -1)])
    kept = np.flatnonzero(bits)
    kept = kept[np.argsort(block[kept], kind="stable")]
    at = block[kept]
    cut = dots._replace(
        key=dots.key[at],
        x=dots.x[at],
        y=dots.y[at],
        spacing=dots.spacing[at],
        bits=bits[kept],
        people_each=dots.people_each[at],
    )
    return cut, at, shape[kept], float(np.bitwise_count(contested) @ dots.people_each)


def _dots_inside(dots: Dots, blocks: Ints, shapes: Shapes) -> Bits:
    """The dots of each block that lie in its shape, or on its edge."""
    as_bytes = dots.bits[blocks].astype("<u8").view(np.uint8).reshape(-1, 8)
    is_set = np.unpackbits(as_bytes, axis=1, bitorder="little")
    pair, dot = np.nonzero(is_set)
    at = blocks[pair]
    x, y = dots.x[at] + dots.spacing[at] * DOT_X[dot], dots.y[at] + dots.spacing[at] * DOT_Y[dot]
    is_set[pair, dot] = shapely.intersects_xy(shapes[pair], x, y)
    return np.packbits(is_set, axis=1, bitorder="little").view("<u8").ravel()
