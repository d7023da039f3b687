"""Find the sites that lie beyond the roads, and put each at its nearest gateway."""

from collections.abc import Collection

import numpy as np
import pandas as pd
import shapely

from geodata import mercator
from geodata.arrays import Bools, Floats
from geodata.errors import Note
from geodata.inputs.coordinate_outliers import great_circle_km, may_be_mistyped, on_sphere
from geodata.messages import counted, listing
from geodata.roads.osm_tags import is_ferry
from geodata.roads.road_graph import Roads

# A site of the region may be this far from the roads where the file is sparse, but hardly more.
_REMOTE_M = 25_000


def at_gateways(
    sites: pd.DataFrame, gateways: Collection[str], roads: Roads, max_snap_m: float
) -> tuple[pd.DataFrame, list[Note]]:
    """Return the sites with those beyond the roads moved, and a warning that names these.

    The added column `gateway` has the gateway's id for them and for itself, and is otherwise None.
    A site whose coordinates may be mistyped stays where it is, so that snapping refuses it.
    """
    is_gateway = sites["site"].isin(gateways).to_numpy()
    through = np.where(is_gateway, sites["site"].to_numpy(object), np.array(None))
    lonlat, km = sites[["lon", "lat"]].to_numpy(float, copy=True), {}
    if is_gateway.any():
        doors, land = np.flatnonzero(is_gateway), roads.land_lonlat
        sample, box = land[:: 1 + len(land) // 5000], mercator.bounds(land, max_snap_m)
        for at in np.flatnonzero(_are_beyond(lonlat, roads, max_snap_m) & ~is_gateway):
            if not may_be_mistyped(lonlat[at, 0], lonlat[at, 1], sample, box):
                away_km = great_circle_km(on_sphere(lonlat[doors]), on_sphere(lonlat[[at]])[0])
                door = doors[away_km.argmin()]
                through[at], lonlat[at] = through[door], lonlat[door]
                km[sites["site"].iloc[at]] = away_km.min()
    moved = sites.assign(lon=lonlat[:, 0], lat=lonlat[:, 1])
    moved["gateway"] = pd.Series(through, sites.index, object)
    # The nearest come first, as those are the likeliest to be at home.
    names = listing((f"{s} ({km[s]:,.0f} km)" for s in sorted(km, key=km.__getitem__)), most=10)
    text = (
        f"Beyond the roads, and so served through the nearest gateway: {counted(len(km), 'site')}, "
        f"namely {names}. If one belongs to the region, correct its coordinates or the roads."
    )
    return moved, [Note("warning", text)] if km else []


def _are_beyond(lonlat: Floats, roads: Roads, max_snap_m: float) -> Bools:
    """Mark the places that are out of reach of all roads, and not just in a gap between them."""
    on_land = roads.table["geometry"].to_numpy()[~roads.by_road(is_ferry)]
    lines, xy = shapely.transform(on_land, mercator.project), mercator.project(lonlat)
    points, tree, scale = shapely.points(xy), shapely.STRtree(lines), mercator.scale(xy[:, 1])
    distance_m = shapely.distance(points, lines[tree.nearest(points)]) / scale
    is_around = ~shapely.intersects(shapely.convex_hull(shapely.multilinestrings(lines)), points)
    is_remote = distance_m > _REMOTE_M
    is_clear = (is_around | is_remote) if roads.has_local_roads else (is_around & is_remote)
    beyond: Bools = is_clear & (distance_m > max_snap_m)
    return beyond
