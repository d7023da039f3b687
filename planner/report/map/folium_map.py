"""The Folium map with its basemap. The page's script draws the chosen plan on it.

Folium does not escape text, so none of the user's goes through it.
"""

import re
from pathlib import Path
from typing import Any, NamedTuple

import folium
import numpy as np
import shapely
from xstatic.pkg import leaflet

from geodata import coastlines, mercator
from planner.report.map import basemap
from planner.report.map.basemap import ReferenceLayers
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
# A thin line with cross-ties, as on any map.
_RAILWAY = (
    {"color": "#3d4750", "weight": 0.9, "opacity": 0.8, "className": "railway"},
    {"color": "#3d4750", "weight": 4.5, "opacity": 0.8, "dashArray": "1 9", "lineCap": "butt"},
)
_PLOT = {"color": "#7a3e9d", "weight": 1.5, "fillOpacity": 0.15, "className": "plot-outline"}


class MapParts(NamedTuple):
    """The pieces of a map that the page embeds. `name` and `tiles_name` are names in `script`."""

    html: str
    script: str
    name: str
    tiles_name: str | None
    leaflet_js: str
    leaflet_css: str
    shading: basemap.PopulationShading | None
    reference_layers: ReferenceLayers


def map_window(stretches: RoadStretches, margin: float) -> mercator.Bounds:
    """Return a box round the sites and the routes, widened by a share of its size."""
    corners = shapely.bounds(stretches.table["geometry"].dropna().to_numpy()).reshape(-1, 2)
    return basemap.window_around(np.vstack([stretches.report.site_lonlat, corners]), margin)


def build_map(stretches: RoadStretches, *, tiles: bool) -> MapParts:
    """Draw the map of a study with coordinates. `tiles` adds a layer that starts switched off."""
    report, (west, south, east, north) = stretches.report, map_window(stretches, 0)
    canvas = folium.Map(
        location=((south + north) / 2, (west + east) / 2),
        # With no zoom, nothing is drawn until the page's script has fitted the view.
        zoom_start=None,  # type: ignore[arg-type]
        tiles=None,
        zoom_snap=0.1,
        fade_animation=False,
        scroll_wheel_zoom=False,
        maxZoom=17,
    )
    # Shapes are SVG, which prints sharply. They are few and large, which keeps them quick.
    folium.map.CustomPane("backdrop", z_index=250).add_to(canvas)
    window, shading = map_window(stretches, basemap.BACKDROP_MARGIN), None
    layers = ReferenceLayers.of(report, map_window(stretches, 1.5))
    _add_shape(canvas, layers.rough_water, _WATER)
    if report.geography:
        shading = basemap.shade_population(basemap.within(report.geography.population, window))
        _add_people(canvas, shading)
    _add_shape(canvas, layers.water, _WATER)
    _add_shape(canvas, layers.rivers, _RIVER)
    for lines in (layers.borders, layers.districts):
        _add_shape(canvas, lines, _BORDER)
    if report.geography:
        ranked = basemap.rank_roads(basemap.within(report.geography.streets, window))
        for rank, shape in ranked.items():
            _add_shape(canvas, shape, {"color": _ROAD_COLOUR, **_ROAD_STYLES[rank]})
    for style in _RAILWAY:
        _add_shape(canvas, layers.railways, style)
    _add_shape(canvas, basemap.areas(report.plots["geometry"].to_numpy(object)), _PLOT)
    url, credit = f"{TILE_HOST}/{{z}}/{{x}}/{{y}}.png", "© OpenStreetMap contributors"
    online = folium.TileLayer(url, attr=credit, show=False).add_to(canvas) if tiles else None
    # Folium's own header is left out: it links to outside scripts and forbids zooming on a phone.
    figure: Any = canvas.get_root()
    canvas.render()  # type: ignore[no-untyped-call]
    return MapParts(
        html=figure.html.render(),
        script=re.sub(r"\n\s+", "\n", figure.script.render()),
        name=canvas.get_name(),
        tiles_name=online.get_name() if online else None,
        leaflet_js=_leaflet("leaflet.js").partition("//# sourceMappingURL")[0],
        leaflet_css=re.sub(r"[\w-]+: url\([^)]*\);", "", _leaflet("leaflet.css")),
        shading=shading,
        reference_layers=layers,
    )


def _add_people(canvas: folium.Map, shading: basemap.PopulationShading) -> None:
    for shade, _, shape in shading.classes:
        style = {"stroke": False, "fillColor": SHADES[shade], "fillOpacity": 1}
        if shading.is_points:
            # Lines of no length with round ends: one shape for thousands of dots.
            shape = shapely.multilinestrings(shapely.get_coordinates(shape)[:, None].repeat(2, 1))
            style = {"color": SHADES[-1], "weight": 2 * DOT_RADII_PX[shade], "opacity": 0.75}
        _add_shape(canvas, shape, style)


def _add_shape(canvas: folium.Map, shape: Any, style: dict[str, Any]) -> None:
    if shape.is_empty:
        return
    feature = {"type": "Feature", "properties": {}, "geometry": shapely.geometry.mapping(shape)}
    options: dict[str, Any] = {"style": style, "pane": "backdrop", "interactive": False}
    folium.GeoJson(feature, control=False, smooth_factor=0.6, **options).add_to(canvas)


def _leaflet(name: str) -> str:
    return Path(leaflet.BASE_DIR, name).read_text(encoding="utf-8")
