"""The live map's feed and its server, with no browser."""

import argparse
import contextlib
import gzip
import json
import math
import shutil
import socket
import subprocess
import sys

import numpy as np
import pyproj
import pytest
from map_tools import HEARD, ORIGIN, HandMap, ask, feed_when, layer, png, write_mbtiles

from uav_tracking.cli.common import add_map_options, open_map
from uav_tracking.config.parameters import make_config
from uav_tracking.config.settings import LiveSettings
from uav_tracking.drawing.live_map.links import Links, LinkStatus
from uav_tracking.drawing.live_map.server import MAX_CONNECTIONS
from uav_tracking.errors import InputError
from uav_tracking.models.measurements import MEASUREMENT
from uav_tracking.scoring.metrics import LinkHealth, Outcome
from uav_tracking.simulation.offline import Swarm, steps_of
from uav_tracking.simulation.source import Simulation, outside_run
from uav_tracking.tracking.tracks import Estimates, LastSeen, Searched, Tracks, Uplink

SEEN = LastSeen(np.array([9]), np.array([(-30.0, 0.0)]), np.array([20]))
GRID = Searched((-50.0, -50.0), 50.0, np.array([[0.95, 0.6], [0.0, 0.95]]))


def full_feed(origin):
    with HandMap(origin, ("dog", "person")) as live:
        for step in (199, 200):
            more = {
                "poses": {0: (0, 20 * (step - 199), math.pi)},
                "grids": [GRID],
                "classes": {0: 1, 9: 0},
            }
            live.show(step, [(300, 400)], (-3, -3), [[5, 4], [4, 5]], SEEN, **more)
        return ask(live.port)[1]


def test_the_feed_has_a_point_for_each_target_where_it_is_on_the_earth():
    feed = json.loads(full_feed(ORIGIN))
    track, seen = (each for each in feed["features"] if each["geometry"]["type"] == "Point")
    azimuth, _, metres = pyproj.Geod(ellps="WGS84").inv(
        *ORIGIN[::-1], *track["geometry"]["coordinates"]
    )
    assert (azimuth, metres) == pytest.approx((math.degrees(math.atan2(3, 4)), 500), abs=0.01)
    holds = math.sqrt(-2 * math.log(0.05))
    expected = {"track": 0, "class": "person", "speed": 18**0.5, "heading": 225}
    expected |= {"ellipse_major": 3 * holds, "ellipse_minor": holds, "ellipse_heading": 45}
    assert {name: track["properties"][name] for name in expected} == pytest.approx(
        expected, abs=0.01
    )
    ages = [each["properties"]["age"] for each in (seen, track)]
    assert (seen["properties"]["class"], round(ages[0] - ages[1])) == ("dog", 180)
    (drone,) = layer(feed, "drones")
    assert drone["properties"] == {"layer": "drones", "name": "drone 1", "heading": 270}
    assert [(each["rate"], each["loss"]) for each in feed["status"]["links"]] == [(600, 0.25)]


def test_a_heading_is_from_true_north_far_from_the_origin():
    with HandMap((70, 20)) as live:
        live.show(0, [(2e5, 0), (2e5, 10)], (0, 1))
        start, end = layer(json.loads(ask(live.port)[1]), "tracks")
    places = (*start["geometry"]["coordinates"], *end["geometry"]["coordinates"])
    azimuth = pyproj.Geod(ellps="WGS84").inv(*places)[0]
    assert azimuth > 4 and start["properties"]["heading"] == pytest.approx(azimuth, abs=0.02)


@pytest.mark.parametrize("origin", [ORIGIN, None])
def test_gdal_opens_the_feed_and_does_not_take_metres_for_degrees(tmp_path, origin):
    pyogrio = pytest.importorskip("pyogrio", reason="GDAL comes with pyogrio")
    (path := tmp_path / "tracks.geojson").write_bytes(full_feed(origin))
    about, _, _, columns = pyogrio.raw.read(path)
    assert pyproj.CRS(about["crs"]).axis_info[0].unit_name == ("degree" if origin else "metre")
    assert set(columns[list(about["fields"]).index("layer")]) == {
        *("tracks", "last_seen", "drones", "searched", "well_searched", "sensor_paths", "trails")
    }


def test_no_shape_circles_the_globe_at_the_180th_meridian():
    feed = json.loads(full_feed((-16.8, 179.9999)))
    assert -180 < layer(feed, "tracks")[0]["geometry"]["coordinates"][0] < -179.99
    rings = np.array(layer(feed, "searched")[0]["geometry"]["coordinates"])
    assert np.ptp(rings[..., 0], axis=-1).max() < 0.001


def test_a_link_is_stale_by_its_own_habit():
    quick = slow = LinkStatus("", gaps=(0.1,))
    for turn in range(5):
        quick, slow = quick.hearing(96 + turn), slow.hearing(60 + 10 * turn)
    assert [quick.is_stale(now) for now in (104, 106)] == [False, True]
    assert [slow.is_stale(now) for now in (115, 125)] == [False, True]
    assert quick.hearing(700).is_stale(706)  # One outage makes no habit.


def test_the_picture_is_stale_only_when_every_link_is():
    silent = LinkHealth("drone 2", 0.0, 1.0, 500.0)
    with HandMap() as live:
        assert json.loads(ask(live.port)[1])["status"]["stale"]
        live.show(0, [(0, 0)], links={1: silent})
        status = feed_when(live.port, lambda feed: feed["features"])["status"]
        assert status["stale"] and status["age"] >= 500

        def is_live(feed):
            live.show(1, [(0, 0)], links=HEARD | {1: silent})
            return not feed["status"]["stale"]

        status = feed_when(live.port, is_live)["status"]
        assert [link["stale"] for link in status["links"]] == [False, True]


def test_a_swarms_links_show_the_losses_that_the_control_unit_has():
    source = Simulation(make_config({"steps": 40, "link_rate": 2400, "link_loss": 0.3}))
    swarm, links, sent = Swarm(source.run_info.config), Links(), []
    for scans, truth in steps_of(source):
        outcome = swarm.step(scans, truth)
        sent.append([each.packet_size for each in outcome.uplinks])
        latest = links.add(source.run_info, outcome, truth.step).radios
    assert [link.rate for link in latest] == pytest.approx(8 * np.sum(sent, axis=0) / 4)
    lost = np.dot([link.loss for link in latest], np.count_nonzero(sent, axis=0))
    assert lost == pytest.approx(swarm._channel.lost) and lost > 10


def test_a_swarm_whose_outside_sensors_fall_silent_is_not_live():
    run_info, links = outside_run(make_config({"sensors": "front,rear"})), Links()
    nothing, overdue = Estimates.unstarted(0), {}
    for now in range(30):
        uplinks = [Uplink(now, i, np.empty(0, MEASUREMENT), LiveSettings(), 0, 0) for i in (0, 1)]
        poses = {sensor: (0, 0) for sensor, end in enumerate((20, 10)) if now < end}
        outcome = Outcome(Tracks(now, nothing, nothing, (0, 1)), None, uplinks, poses=poses)
        health = links.add(run_info, outcome, now)
        names = [link.name for link in health.listed(now) if link.is_stale(now)]
        overdue[now] = names, health.is_stale(now), health.heard
    assert [overdue[now] for now in (9, 19, 29)] == [
        *(([], False, 9), (["rear"], False, 19), (["front", "rear"], True, 19))
    ]


def test_it_is_read_only_serves_only_its_own_files_and_refuses_a_foreign_host():
    with HandMap() as live:
        hosts = ["localhost", f"LOCALHOST:{live.port}", "[::1]:9000"]
        hosts += ["map.example", "localhost.example", "127.0.0.1.example:80", "192.0.2.1", ""]
        assert [ask(live.port, Host=host)[0] for host in hosts] == [200] * 3 + [403] * 5
        assert {ask(live.port, method=verb)[0] for verb in ("POST", "PUT", "DELETE")} == {405}
        paths = ("/../server.py", "/page/../live.py", "/tiles/0/0/0")
        assert {ask(live.port, path)[0] for path in paths} == {404}
        assert ask(live.port, "/?from=phone", "HEAD") == (200, b"")
        packed = ask(live.port, "/leaflet.js", **{"Accept-Encoding": "gzip"})[1]
        assert b"Leaflet" in gzip.decompress(packed)


def test_stuck_browsers_hold_up_neither_tracking_nor_other_browsers():
    places = np.random.default_rng(0).uniform(0, 2000, (1000, 2))
    with HandMap() as live, contextlib.ExitStack() as stuck:
        live.show(0, places)
        for number in range(MAX_CONNECTIONS + 20):
            browser = stuck.enter_context(socket.socket())
            browser.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
            browser.connect(("127.0.0.1", live.port))
            ending = b"Host: localhost\r\n\r\n" * (number % 10 == 0)  # The rest never finish.
            browser.sendall(b"GET /tracks.geojson HTTP/1.1\r\n" + ending)
        with live._lock:  # As when a browser's thread is making the feed.
            live.show(1, places)
        feed = feed_when(live.port, lambda feed: feed["status"]["time"] == 1)
        assert len(layer(feed, "tracks")) == 1000


def opened(*words):
    add_map_options(parser := argparse.ArgumentParser())
    return open_map(parser.parse_args(words))


def test_it_listens_on_loopback_and_a_port_in_use_is_one_line(capsys):
    with opened("--map", "0") as first:
        host, port = first.server.server_address
        assert (host, capsys.readouterr().err) == ("127.0.0.1", f"map: http://127.0.0.1:{port}/\n")
        with pytest.raises(InputError, match=f"port {port} is in use"), opened("--map", str(port)):
            pass


def test_on_every_address_it_says_who_can_see_it():
    """In a network of its own, so that nobody can."""
    if not shutil.which("ip") or subprocess.run(["unshare", "--net", "true"]).returncode:
        pytest.skip("a network namespace needs root and iproute2")
    script = """
import argparse, http.client
from uav_tracking.cli.common import open_map
with open_map(argparse.Namespace(map=("0.0.0.0", 8080), tiles=None)):
    for host in ("10.1.2.3:8080", "10.1.2.4:8080", "map.example"):
        browser = http.client.HTTPConnection("10.1.2.3", 8080)
        browser.request("GET", "/", headers={"Host": host})
        print(browser.getresponse().status)
"""
    setup = 'ip address add 10.1.2.3/32 dev lo && ip link set lo up && exec "$@"'
    command = ["unshare", "--net", "sh", "-c", setup, "sh", sys.executable, "-c", script]
    done = subprocess.run(command, capture_output=True, text=True, timeout=90)
    assert done.stdout.split() == ["200", "403", "403"]
    assert "anyone who can reach" in done.stderr and "0.0.0.0" not in done.stderr


def test_an_mbtiles_file_is_served_with_its_rows_turned(tmp_path):
    tiles = [(2, 1, 3, png("red")), (2, 1, 0, png("blue")), (5, 0, 0, png("red"))]
    path = write_mbtiles(tmp_path / "höhe #1?.mbtiles", tiles, "<a href='x'>&copy; Survey</a>")
    with HandMap(tiles=path) as live:
        answers = [ask(live.port, f"/tiles/{at}") for at in ("2/1/0", "2/1/3", "2/0/0", "99/0/0")]
        assert answers[:2] == [(200, png("red")), (200, png("blue"))]
        assert [status for status, _ in answers[2:]] == [404, 404]
        about = json.loads(ask(live.port, "/tiles.json")[1])
        assert (about["zooms"], about["credit"]) == ([2, 5], "© Survey")


def test_a_bad_base_map_is_refused_with_its_cause(tmp_path):
    (tmp_path / "text").write_text("not a database, but long enough to be taken for one" * 9)
    for source, cause in {
        str(tmp_path / "absent"): "neither a file nor",
        str(tmp_path / "text"): "not MBTiles",
        write_mbtiles(tmp_path / "empty", []): "no tiles",
        write_mbtiles(tmp_path / "vector", [(0, 0, 0, gzip.compress(b"roads"))]): "vector tiles",
        "http://127.0.0.1/tiles": "needs {z}",
        "http://127.0.0.1/{z}/{x}/{y}.png?key={key}": "needs {z}",
    }.items():
        with pytest.raises(InputError) as refusal, opened("--map", "0", "--tiles", source):
            pass
        assert cause in str(refusal.value)
    with pytest.raises(InputError, match="needs --map"), opened("--tiles", "hills.mbtiles"):
        pass
