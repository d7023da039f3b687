"""The Folium map with its backdrop. The page's script draws the chosen plan on it.

Folium does not escape text, so none of the user's goes through it.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import folium
import numpy as np
import shapely
from xstatic.pkg import leaflet

from geodata import coastlines, mercator
from planner.report.map import basemap
from planner.report.map.basemap import ReferenceLayers
from planner.report.report_data import ReportData
from planner.report.road_stretches import RoadStretches

ATLAS_CREDIT = coastlines.ATLAS_CREDIT
TILE_HOST = "https://tile.openstreetmap.org"
# One hue from light to dark, so that the order holds in grey and for every kind of colour vision.
SHADES = ("#f0f1f2", "#e2e5f0", "#d0d5ec", "#bbc1e5", "#a3a9dc")
DOT_RADII_PX = (1.2, 1.7, 2.4)
_ROAD_COLOUR = "#3d4750"
_ROAD_STYLES = (
    {"weight": 1.4, "opacity": 0.6, "className": "road main"},
    {"weight": 1.0, "opacity": 0.45, "className": "road main"},
    {"weight": 0.7, "opacity": 0.35, "className": "road"},
    {"weight": 0.4, "opacity": 0.25, "className": "road"},
)
_WATER = {"stroke": False, "fillColor": "#c9e3f0", "fillOpacity": 1, "className": "water"}
_RIVER = {"color": "#86b6cf", "weight": 1.3, "className": "river"}
_BORDER = {"color": "#5d7a63", "weight": 1, "dashArray": "5 3", "className": "border"}
_LEAST_MARGIN_M = 10_000


@dataclass(frozen=True, kw_only=True)
class MapParts:
    """What the page needs of the map. `name` and `tiles_name` are variables in `script`."""

    html: str
    script: str
    name: str
    tiles_name: str | None
    leaflet_js: str
    leaflet_css: str
    shading: basemap.PopulationShading | None
    scenery: ReferenceLayers


def map_window(report: ReportData, stretches: RoadStretches, margin: float) -> mercator.Bounds:
    """A box round the sites and the routes, widened by a share of its size."""
    sites = report.sites[report.sites["located"]][["lon", "lat"]].to_numpy(float)
    corners = shapely.bounds(stretches.table["geometry"].dropna().to_numpy()).reshape(-1, 2)
    lonlat = np.concatenate([sites, corners])
    size_m = np.ptp(lonlat, axis=0).max() * 111_000
    return mercator.bounds(lonlat, margin * max(size_m, _LEAST_MARGIN_M))


def build_map(report: ReportData, stretches: RoadStretches, *, tiles: bool) -> MapParts:
    """The map of a study that has coordinates. `tiles` adds a layer that starts switched off."""
    west, south, east, north = map_window(report, stretches, 0)
    chart = folium.Map(
        location=((south + north) / 2, (west + east) / 2),
        # With no zoom, nothing is drawn until the page's script has fitted the view.
        zoom_start=None,  # type: ignore[arg-type]
        tiles=None,
        control_scale=True,
        zoom_snap=0.1,
        scroll_wheel_zoom=False,
        maxZoom=17,
    )
    # Shapes are SVG, which prints sharply. They are few and large, which keeps them quick.
    folium.map.CustomPane("backdrop", z_index=250).add_to(chart)
    window, shading = map_window(report, stretches, 0.6), None
    scenery = ReferenceLayers.of(report, map_window(report, stretches, 1.5))
    _add_shape(chart, scenery.rough_water, _WATER)
    if report.geography:
        shading = basemap.shade_population(basemap.within(report.geography.population, window))
        _add_people(chart, shading)
    _add_shape(chart, scenery.water, _WATER)
    _add_shape(chart, scenery.rivers, _RIVER)
    for lines in (scenery.borders, scenery.districts):
        _add_shape(chart, lines, _BORDER)
    if report.geography:
        ranked = basemap.rank_roads(basemap.within(report.geography.streets, window))
        for rank, shape in ranked.items():
            _add_shape(chart, shape, {"color": _ROAD_COLOUR, **_ROAD_STYLES[rank]})
    online = None
    if tiles:
        credit = "© OpenStreetMap contributors"
        online = folium.TileLayer(f"{TILE_HOST}/{{z}}/{{x}}/{{y}}.png", attr=credit, show=False)
        online.add_to(chart)
    # Folium's own header is left out: it links to outside scripts and forbids zooming on a phone.
    figure: Any = chart.get_root()
    chart.render()  # type: ignore[no-untyped-call]
    return MapParts(
        html=figure.html.render(),
        script=re.sub(r"\n\s+", "\n", figure.script.render()),
        name=chart.get_name(),
        tiles_name=online.get_name() if online else None,
        leaflet_js=_leaflet("leaflet.js").partition("//# sourceMappingURL")[0],
        leaflet_css=re.sub(r"[\w-]+: url\([^)]*\);", "", _leaflet("leaflet.css")),
        shading=shading,
        scenery=scenery,
    )


def _add_people(chart: folium.Map, shading: basemap.PopulationShading) -> None:
    for shade, _, shape in shading.classes:
        style = {"stroke": False, "fillColor": SHADES[shade], "fillOpacity": 1}
        if shading.is_points:
            # Lines of no length with round ends: one shape for thousands of dots.
            shape = shapely.multilinestrings(shapely.get_coordinates(shape)[:, None].repeat(2, 1))
            style = {"color": SHADES[-1], "weight": 2 * DOT_RADII_PX[shade], "opacity": 0.75}
        _add_shape(chart, shape, style)


def _add_shape(chart: folium.Map, shape: Any, style: dict[str, Any]) -> None:
    if shape.is_empty:
        return
    feature = {"type": "Feature", "properties": {}, "geometry": shapely.geometry.mapping(shape)}
    options: dict[str, Any] = {"style": style, "pane": "backdrop", "interactive": False}
    folium.GeoJson(feature, control=False, smooth_factor=0.6, **options).add_to(chart)


def _leaflet(name: str) -> str:
    return Path(leaflet.BASE_DIR, name).read_text(encoding="utf-8")
