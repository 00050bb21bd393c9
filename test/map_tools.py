"""A live map that a test feeds by hand, and requests to it."""

import contextlib
import dataclasses
import http.client
import io
import json
import sqlite3
import time

import numpy as np
from PIL import Image

from uav_tracking.config.parameters import make_config
from uav_tracking.drawing.live_map.live import LiveMap
from uav_tracking.drawing.scene import SceneBuilder
from uav_tracking.scoring.metrics import LinkHealth, Outcome
from uav_tracking.simulation.source import outside_run
from uav_tracking.tracking.tracks import NONE_SEEN, Estimates, Tracks

ORIGIN = (46.55, 8.56)
HEARD = {0: LinkHealth("drone 1", 600.0, 0.25, 0.0)}


class HandMap(LiveMap):
    def __init__(self, origin=ORIGIN, classes=(), tiles=None, host="127.0.0.1"):
        super().__init__(host, 0, tiles)
        run_info = outside_run(make_config({"sensors": "front", "step_period": 1}))
        self.scenes = SceneBuilder(dataclasses.replace(run_info, origin=origin, classes=classes))
        self.port = self.server.server_address[1]
        self.url = f"http://127.0.0.1:{self.port}/"

    def show(self, step, places, velocity=0, covariance=1, seen=NONE_SEEN, classes=None, **more):
        """Track i is at places[i]."""
        mean = np.array(places, float)
        count, size = mean.shape
        spread = np.zeros((count, size, size)) + np.dot(covariance, np.eye(size))
        held = Estimates(np.arange(count), np.ones(count, bool), mean, spread, 0 * mean + velocity)
        tracks = Tracks(step, held, held, (), seen, classes or {})
        self.scenes.add(Outcome(tracks, None, [], **{"links": HEARD} | more))
        self.add(self.scenes)


def ask(port, path="/tracks.geojson", method="GET", **headers):
    """The status and the body."""
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=90)) as browser:
        browser.request(method, path, headers=headers)
        answer = browser.getresponse()
        return answer.status, answer.read()


def feed_when(port, condition):
    limit = time.monotonic() + 90
    while not condition(feed := json.loads(ask(port)[1])):
        assert time.monotonic() < limit, feed["status"]
        time.sleep(0.1)
    return feed


def layer(feed, name):
    return [each for each in feed["features"] if each["properties"]["layer"] == name]


def png(colour):
    Image.new("RGB", (256, 256), colour).save(file := io.BytesIO(), "PNG")
    return file.getvalue()


def write_mbtiles(path, tiles, credit=""):
    """`tiles` has the zoom, the column, the row from the south, and the bytes."""
    with contextlib.closing(sqlite3.connect(path)) as file, file:
        file.execute("CREATE TABLE tiles (zoom_level, tile_column, tile_row, tile_data)")
        file.execute("CREATE TABLE metadata (name, value)")
        file.executemany("INSERT INTO tiles VALUES (?, ?, ?, ?)", tiles)
        file.execute("INSERT INTO metadata VALUES ('attribution', ?)", [credit])
    return str(path)
