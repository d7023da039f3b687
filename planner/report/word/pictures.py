"""Paints the page's figures as PNG images for print, with Matplotlib's renderer."""

import io
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.transforms import Affine2D, Bbox
from PIL import Image

from planner.report.word.layout import Box, Shape, lay_out
from planner.report.word.markup import Element

WIDTH_PX = 640  # A figure is laid out at this width, which is that of the text.
DOTS_PER_PX = 3.2  # That is over 300 dots to the inch of text that is 17 cm wide.
_TALLEST_PX = 820
_MARGIN_PX = 2


def pictures(figure: Element) -> Iterator[bytes]:
    """Yield a figure's image. A group of charts that is too tall for a page gives several."""
    box, charts = lay_out(figure, WIDTH_PX), list(figure.find("figure"))
    if box.height_px > _TALLEST_PX and charts[2:]:
        half = 2 * ((len(charts) + 2) // 4)
        for others in (charts[half:], charts[:half]):
            kept = [child for child in figure.children if child not in others]
            yield from pictures(replace(figure, children=kept))
    else:
        yield _png(box)


def _png(box: Box) -> bytes:
    """Paint a box on white, with room for whatever sticks out of it, such as an axis's labels."""
    placed = list(_placed(box, 0, 0, None))
    corners = [
        (shape.path.vertices + at if clip is None else clip.get_points())
        for shape, at, clip in placed
    ]
    points = np.vstack([[(0, 0), (0, box.height_px)], *corners])
    low, high = points.min(axis=0) - _MARGIN_PX, points.max(axis=0) + _MARGIN_PX
    to_dots = Affine2D().translate(-low[0], -high[1]).scale(DOTS_PER_PX, -DOTS_PER_PX)
    # At this resolution, a point of a line's width is one pixel of the layout.
    renderer = RendererAgg(*np.ceil((high - low) * DOTS_PER_PX).astype(int), 72 * DOTS_PER_PX)
    for shape, at, clip in placed:
        pen = renderer.new_gc()
        pen.set_snap(False)
        pen.set_foreground(shape.stroke or "none")
        pen.set_linewidth(shape.width_px if shape.stroke else 0)
        pen.set_dashes(0, shape.dashes_px or None)
        pen.set_capstyle("round" if shape.has_round_ends else "butt")
        if clip is not None:
            pen.set_clip_rectangle(Bbox.union([clip.transformed(to_dots)]))
        shape.path.should_simplify = False
        renderer.draw_path(pen, shape.path, Affine2D().translate(*at) + to_dots, shape.fill)
    painted, file = Image.fromarray(np.asarray(renderer.buffer_rgba())), io.BytesIO()
    paper = Image.new("RGB", painted.size, "white")
    paper.paste(painted, mask=painted)
    paper.save(file, "PNG", compress_level=4)
    return file.getvalue()


def _placed(
    box: Box, x: float, y: float, clip: Bbox | None
) -> Iterator[tuple[Shape, tuple[float, float], Bbox | None]]:
    """Yield each shape in the order of painting, with its position and what it is cut to."""
    if box.clips:
        clip = Bbox.from_bounds(x, y, box.width_px, box.height_px)
    yield from ((shape, (x, y), clip) for shape in box.shapes if shape.fill or shape.stroke)
    for right, down, inner in box.boxes:
        yield from _placed(inner, x + right, y + down, clip)
