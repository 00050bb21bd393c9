"""A whole flight as one scene, and a scene as a picture for a web page."""

import io
import math
import warnings
from collections.abc import Sequence

import numpy as np

from uav_tracking.drawing.geometry import ellipses, segments
from uav_tracking.drawing.labels import Label
from uav_tracking.drawing.layers import Scene
from uav_tracking.drawing.scene import CROWD, SceneBuilder
from uav_tracking.drawing.search import grid_bounds, shading
from uav_tracking.tracking.tracks import Estimates

MAX_POINTS, SHADING_ROWS = 20_000, 200
"""The most points of all objects' paths, and the rows of shading. They keep the file small."""
LEAST_SIDE = 10.0
"""The least that the map spans, in m."""


def overview(
    scenes: SceneBuilder, ends: Estimates, names: Sequence[str], paths: Sequence[np.ndarray]
) -> Scene:
    """Objects with their `names` and `paths`, over the search that `scenes` has followed."""
    flown, last = scenes.all_paths(), ends.mean[:, :2]
    sensors = np.reshape([sensor.position for sensor in scenes.sensors()], (-1, 2))
    stride = math.ceil((sum(map(len, paths)) + 1) / MAX_POINTS)
    thinned = [segments(np.vstack((path[::stride], path[-1:]))[None, :, :2]) for path in paths]
    trails = np.concatenate([np.empty((0, 2, 2)), *thinned])
    points = [last, sensors, flown.reshape(-1, 2), trails.reshape(-1, 2)]
    if scenes.latest and (searched := scenes.latest.searched):
        shades = shading(searched, grid_bounds(searched), SHADING_ROWS)
        points.append(shades["searched"].reshape(-1, 2))
    held = np.vstack(points) if any(map(len, points)) else np.zeros((1, 2))
    low, high = np.nanmin(held, axis=0), np.nanmax(held, axis=0)
    side = max((high - low).max(), LEAST_SIDE)
    half = np.maximum(high - low, side / 3) / 2 + side / 20
    (left, bottom), (right, top) = (low + high) / 2 - half, (low + high) / 2 + half
    bounds, crowded = (left, bottom, right, top), len(last) > CROWD
    shapes = scenes.search(flown, bounds, SHADING_ROWS) | {"trails": trails, "estimates": last}
    shapes |= {"ellipses": ellipses(last, ends.covariance, 12 if crowded else 36), "uavs": sensors}
    shapes.pop("last_seen", None)  # They are among the objects.
    labels = [Label(name, at) for name, at in zip(names, last, strict=True)][:CROWD]
    shapes = {name: shape for name, shape in shapes.items() if len(shape)}
    return Scene(shapes, labels, "", crowded, bounds)


def map_svg(scene: Scene) -> str:
    """An <svg> element with the scene and its key. It needs no script and no other file."""
    import matplotlib
    from matplotlib.figure import Figure

    from uav_tracking.drawing.scene_figure import MapView, blank_line

    width, height = np.ptp(np.reshape(scene.bounds or (0, 0, 1, 1), (2, 2)), axis=0)
    figure = Figure(figsize=np.array((width, height)) * min(7 / width, 6 / height))
    view = MapView(figure, (0, 0, 1, 1))
    view.draw(scene)
    keys = [blank_line(layer) for layer in scene.key()]
    view.axes.legend(handles=keys, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    # Letters stay text, so the browser finds a font for a name in any script.
    as_text = matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "map"})
    with as_text, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        unsigned = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(file := io.StringIO(), format="svg", bbox_inches="tight", metadata=unsigned)
    _, _, rest = file.getvalue().partition("<svg ")
    return f'<svg role="img" aria-label="Map" style="max-width: 100%; height: auto" {rest}'
