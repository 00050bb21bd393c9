"""The map of a run that is going on. Tracking only leaves its latest step here; a browser's own
thread makes the picture from it."""

import json
import math
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from uav_tracking.drawing.layers import Scene
from uav_tracking.drawing.live_map.feed import collection
from uav_tracking.drawing.live_map.links import Health, Links
from uav_tracking.drawing.live_map.server import MapServer
from uav_tracking.drawing.live_map.tiles import Tiles
from uav_tracking.drawing.scene import Poses, SceneBuilder
from uav_tracking.drawing.search import SensorPaths, grid_bounds, shading
from uav_tracking.models.plane import Plane
from uav_tracking.results import plain

DUTY = 0.1
"""The most of the time that making the feed may take, however many browsers ask."""
SHADING_ROWS = 300


class _Latest(NamedTuple):
    scenes: SceneBuilder
    links: Health
    at: float  # When it came, by time.monotonic.
    flight: int  # Counted from 1.
    began: float  # When the flight's first step came, in Unix time.


class LiveMap:
    """It listens as soon as it is made, and answers within a `with` block."""

    def __init__(self, host: str, port: int, tiles: str | None = None) -> None:
        self.sensed: Callable[[int], tuple[Poses, Sequence[np.ndarray]]] = lambda step: ({}, ())
        """The poses and scans of a step, for a run whose outcomes do not bring them."""
        self.notices: Sequence[str] = ()
        """What is wrong at the station, in sentences for the page."""
        self._followed: SceneBuilder | None = None
        self._latest: _Latest | None = None
        self._links, self._step = Links(), -1
        self._lock, self._feed, self._due = threading.Lock(), b"", 0.0
        self.server = MapServer(host, port, self.feed, None if tiles is None else Tiles(tiles))

    def __enter__(self) -> "LiveMap":
        threading.Thread(target=self.server.serve_forever, args=[0.1], daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.server.shutdown()
        self.server.server_close()

    def add(self, scenes: SceneBuilder) -> None:
        """Show the latest step. Another SceneBuilder, or an earlier step, begins a new flight."""
        if not (outcome := scenes.latest):
            return
        now = time.monotonic()
        flight, began = (self._latest.flight, self._latest.began) if self._latest else (0, 0.0)
        if scenes is not self._followed or outcome.tracks.step < self._step:
            self._followed, self._links, flight, began = scenes, Links(), flight + 1, time.time()
        self._step, links = outcome.tracks.step, self._links.add(scenes.run_info, outcome, now)
        self._latest = _Latest(scenes.snapshot(), links, now, flight, began)

    def feed(self) -> bytes:
        with self._lock:
            if (now := time.monotonic()) >= self._due:
                start = time.thread_time()
                self._feed = json.dumps(self._collection(now), separators=(",", ":")).encode()
                self._due = now + (time.thread_time() - start) / DUTY
            return self._feed

    def _collection(self, now: float) -> dict[str, Any]:
        if not (latest := self._latest) or not (outcome := latest.scenes.latest):
            waiting = {"flight": 0, "stale": True, "links": [], "notices": list(self.notices)}
            return collection(Scene({}, [], ""), None, 0, waiting)
        run_info, step = latest.scenes.run_info, outcome.tracks.step
        scene = latest.scenes.scene(*self.sensed(step))
        if "lanes" in scene.shapes and not SensorPaths.shown_in(run_info):
            scene.shapes["sensor_paths"] = scene.shapes["lanes"]
        if searched := outcome.searched:  # A map can be zoomed, so it gets all of it, and finer.
            rows = min(max(searched.probability.shape), SHADING_ROWS)
            scene.shapes.update(shading(searched, grid_bounds(searched), rows))
        heard = latest.links.heard
        age = max(now - (heard if math.isfinite(heard) else latest.at), 0)
        status = {
            "flight": latest.flight,
            "began": latest.began,
            "time": run_info.time_of(step),
            "origin": run_info.origin,
            "age": round(age, 1),
            "stale": latest.links.is_stale(now),
            "notices": list(self.notices),
            "links": [
                {name: getattr(link, name) for name in ("name", "rate", "unit", "loss")}
                | {"silence": round(max(now - link.heard, 0), 1), "stale": link.is_stale(now)}
                for link in latest.links.listed(now)
            ],
        }
        plane = Plane(*run_info.origin) if run_info.origin else None
        return collection(scene, plane, age, plain(status))
