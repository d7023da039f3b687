"""Assign residents to zones and districts, and count them along stored routes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from geodata import mercator
from geodata.arrays import Bits, Ints, Shapes, item_indices, ranks, starts
from geodata.districts.district_layer import DistrictLayer
from geodata.errors import InputError, Note, Problem
from geodata.linear_referencing import Polylines
from geodata.mercator import Bounds, describe_box, overlaps_box
from geodata.population.dots import BLOCK_RADIUS, DOT_X, DOT_Y, Dots, spread_by_zone
from geodata.population.exposure import bands
from geodata.routing.courses import Courses, count_around_sites
from geodata.routing.roadside import Roadside, Samples, sample_step_m
from geodata.routing.route_geometry import StoredRoutes

# In place of a district: the head counts of places, and the people of land without data.
VISITORS, ASSUMED = -2, -3
_BLOCKS_AT_ONCE = 20_000
# Borders drawn by two agencies always leave slivers. Fewer people than this share are no news.
_NOTABLE_SHARE = 0.001

_SAMPLES_AT_ONCE = 10_000


@dataclass(frozen=True, eq=False)
class Residents:
    """The dot map that a refresh counts, with each block of dots in one zone and one district.

    Attributes:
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
        """Collect the people in the `window`, and those of each district that reaches into it.

        The people of each of the `others` make one further piece, with its key as `district`.
        """
        features = layer.features if layer.has_shapes else _zones_as_features(zones, layer)
        is_near = overlaps_box(features, window)
        span = describe_box(shapely.total_bounds(features["geometry"].to_numpy()))
        features = features[features["district"].isin(features["district"][is_near])]
        notes: list[Note] = []
        if layer.has_shapes:
            corners = np.vstack([shapely.bounds(features["geometry"].to_numpy()), window])
            zones = zones[overlaps_box(zones, (*corners.min(axis=0)[:2], *corners.max(axis=0)[2:]))]
            dots, zone = spread_by_zone(pd.concat([zones, *others.values()]), people_per_dot)
            dots, block, feature, overlapped = _split_blocks(dots, features["geometry"].to_numpy())
            zone = zone[block]
        else:
            zones = zones.loc[features.index]
            dots, zone = spread_by_zone(pd.concat([zones, *others.values()]), people_per_dot)
            feature, overlapped = zone, 0.0
        feature = np.where(zone < len(zones), feature, -1)
        group = np.repeat(np.arange(len(others)), [len(rows) for rows in others.values()])
        zone = np.append(np.arange(len(zones)), len(zones) + group)[zone]
        number, ids = pd.factorize(features["district"])
        pairs, piece = np.unique(zone * (len(features) + 1) + feature + 1, return_inverse=True)
        zone, feature = pairs // (len(features) + 1), pairs % (len(features) + 1) - 1
        people = np.bincount(piece, np.bitwise_count(dots.bits) * dots.people_each)
        other, zone = zone - len(zones), zone.clip(max=len(zones))
        is_near = np.append(overlaps_box(zones, window), False)[zone]
        district = np.append(number, -1)[feature]
        columns = {
            "zone": np.append(zones.index.to_numpy(int), -1)[zone],
            "feature": np.append(features.index.to_numpy(int), -1)[feature],
            "district": np.where(other < 0, district, np.array([*others])[other.clip(min=0)]),
            # Beyond the window, zones were taken only for the sake of the districts.
            "residents": np.where((feature >= 0) | is_near, people, 0),
        }
        pieces = pd.DataFrame(columns)
        if not (pieces["district"] >= 0).any():
            message = f"Nobody near the roads or the sites lives in its districts. It spans {span}."
            fix = "Check that it is the right file, its CRS, and that lon and lat are not swapped."
            raise InputError([Problem(file, message, fix)])
        if overlapped > _NOTABLE_SHARE * pieces["residents"].sum():
            text = (
                f"Shapes in {file} overlap where {overlapped:,.0f} people live. "
                "Each of them is counted once, in the smallest shape."
            )
            notes.append(Note("warning", text))
        names = features["name"][~features["district"].duplicated()].to_numpy()
        districts = pd.DataFrame({"district": ids, "name": names})
        return cls(dots, piece, pieces, features, districts, tuple(notes))

    def outlines(self) -> Shapes:
        """Return each district's features dissolved into one shape."""
        shapes = self.features["geometry"].to_numpy()
        rows = self.features.groupby(self.features["district"].to_numpy()).indices
        parts = (shapes[rows[district]] for district in self.districts["district"])
        return np.array([shapely.union_all(p) if len(p) > 1 else p[0] for p in parts], object)


def count_along_routes(
    routes: StoredRoutes,
    dots: Dots,
    label: Ints,
    labels: int,
    band_m: float,
    roadside: Roadside | None,
) -> sparse.csr_array:
    """Count the people within the band of each lane, by the `label` of their block.

    With a `roadside`, each counts by the metres of road in reach and by that road's factor. Those
    around a terminal where the load is moved then count too, as if they lived beside the track.
    """
    if routes.lanes.empty:
        return sparse.csr_array((0, labels))
    courses = Courses.of(routes)
    if roadside is None:
        return courses.count(dots, label, labels, band_m, 0)
    lines, radius_m = courses.polylines, roadside.region.site_radius_m
    samples = roadside.sample(lines, np.arange(len(lines)), courses.kinds, sample_step_m(band_m))
    by_line = _weighted(samples, len(lines), dots, label, labels, band_m)
    if terminals := len(courses.terminal_lonlat):
        around = count_around_sites(courses.terminal_lonlat, dots, label, labels, radius_m)
        by_line = sparse.vstack([by_line[:-terminals], around * 2 * band_m * roadside.rail_factor])
    weighted = courses.passes() @ by_line.tocsr()
    # Someone at the very edge of the band may be in reach of no sample.
    is_missed = np.diff(weighted.indptr) == 0
    if is_missed.any():
        plain = courses.count(dots, label, labels, band_m, radius_m)
        weighted += sparse.diags_array(is_missed.astype(float)) @ plain
    return weighted


def _zones_as_features(zones: pd.DataFrame, layer: DistrictLayer) -> pd.DataFrame:
    if len(layer.features):
        return layer.features.loc[zones.index].assign(geometry=zones["geometry"])
    rows = zones.index.astype(str)
    return zones[["geometry"]].assign(district=rows, name="Zone " + rows)


def _split_blocks(dots: Dots, shapes: Shapes) -> tuple[Dots, Ints, Ints, float]:
    """Split blocks of dots along the borders of shapes.

    Return the new blocks, each one's old block, its shape or -1, and the people in overlaps.
    """
    shapes = shapely.transform(shapes, mercator.project)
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

    left, overlapped = dots.bits.copy(), np.zeros_like(dots.bits)
    rank = ranks(starts(np.bincount(block, minlength=1)))
    for number in range(rank.max(initial=-1) + 1):
        pairs = np.flatnonzero(rank == number)
        overlapped[block[pairs]] |= inside[pairs] & ~left[block[pairs]]
        inside[pairs] &= left[block[pairs]]
        left[block[pairs]] &= ~inside[pairs]

    bits = np.concatenate([inside, left])
    block = np.concatenate([block, np.arange(len(left))])
    shape = np.concatenate([shape, np.full(len(left), -1)])
    kept = np.flatnonzero(bits)
    kept = kept[np.argsort(block[kept], kind="stable")]
    at = block[kept]
    copied = {name: getattr(dots, name)[at] for name in ("key", "x", "y", "spacing", "people_each")}
    cut = dots._replace(bits=bits[kept], **copied)
    return cut, at, shape[kept], float(np.bitwise_count(overlapped) @ dots.people_each)


def _dots_inside(dots: Dots, blocks: Ints, shapes: Shapes) -> Bits:
    """Return the dots of each block that lie in its shape, or on its edge."""
    as_bytes = dots.bits[blocks].astype("<u8").view(np.uint8).reshape(-1, 8)
    is_set = np.unpackbits(as_bytes, axis=1, bitorder="little")
    pair, dot = np.nonzero(is_set)
    at = blocks[pair]
    x, y = dots.x[at] + dots.spacing[at] * DOT_X[dot], dots.y[at] + dots.spacing[at] * DOT_Y[dot]
    is_set[pair, dot] = shapely.intersects_xy(shapes[pair], x, y)
    return np.packbits(is_set, axis=1, bitorder="little").view("<u8").ravel()


def _weighted(
    samples: Samples, lines: int, dots: Dots, label: Ints, labels: int, band_m: float
) -> sparse.csr_array:
    """Return, for each line and label, its samples' sum of people times metres times factor."""
    parts = [sparse.csr_array((lines, labels))]
    for begin in range(0, len(samples.line), _SAMPLES_AT_ONCE):
        batch = Samples._make(field[begin : begin + _SAMPLES_AT_ONCE] for field in samples)
        near = bands(dots, Polylines.straight(batch.lonlat, batch.lonlat), band_m)
        sample = item_indices(near.first)
        people = np.bitwise_count(near.mask) * dots.people_each[near.block]
        entries = people * (batch.length_m * batch.factor)[sample]
        at = batch.line[sample], label[near.block]
        parts.append(sparse.csr_array((entries, at), (lines, labels)))
    by_line: sparse.csr_array = sum(parts)
    by_line.eliminate_zeros()
    return by_line
