"""What a person can do on the live map's page, in a real browser."""

import contextlib
import io
import itertools
import math
import re
import socket
import subprocess
import threading
import time

import numpy as np
import pytest
from browser_tools import LAPTOP, PATIENCE, PHONE, chromium, pixels_of
from cli_tools import COMMAND
from link_tools import free_port
from map_tools import ORIGIN, HandMap, png, write_mbtiles
from PIL import Image
from station_tools import drone, targets_of

from uav_tracking.scoring.metrics import LinkHealth
from uav_tracking.tracking.tracks import LastSeen

MARKUP = "<img src=x onerror=alert(1)>"
TRACK, CHOSEN, TILE = (213, 94, 0), (255, 210, 63), (200, 220, 250)


@pytest.fixture(scope="module")
def visit():
    with chromium() as visit:
        yield visit


def until(page, condition):
    limit = time.monotonic() + PATIENCE / 1000
    while not condition():
        assert time.monotonic() < limit
        page.wait_for_timeout(200)


def main_colours(page):
    picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    return {colour for count, colour in picture.getcolors(10**6) if count > 999}


def wait_for_the_chosen_at_the_middle(page):
    box = page.locator("#map").bounding_box()
    middle = (box["width"] / 2, box["height"] / 2)
    until(page, lambda: math.dist(np.mean(pixels_of(page, CHOSEN) or [(0, 0)], axis=0), middle) < 4)
    return middle[0] + box["x"], middle[1] + box["y"]


@contextlib.contextmanager
def flying(port, targets, numbers, start):
    """Drones send in real time, as long as their numbers are in the set that this gives."""
    heard, landed, began = set(numbers), threading.Event(), time.monotonic()
    drones = [drone(number, targets, start, origin=ORIGIN) for number in numbers]

    def send():
        with socket.socket(type=socket.SOCK_DGRAM) as radio:
            for step, sent in enumerate(zip(*drones, strict=True)):
                if landed.wait(began + step / 2 - time.monotonic()):
                    return
                for number, frames in zip(numbers, sent, strict=True):
                    for frame in frames * (number in heard):
                        radio.sendto(frame, ("127.0.0.1", port))

    (thread := threading.Thread(target=send)).start()
    try:
        yield heard
    finally:
        landed.set()
        thread.join()


def test_a_ground_station_through_a_flight_an_outage_a_second_flight_and_its_end(visit):
    port, expect = free_port(), visit.expect
    command = [*COMMAND, "ground", f"link:=udp://127.0.0.1:{port}", "--map", "0"]
    with contextlib.ExitStack() as stack:
        station = stack.enter_context(subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
        stack.callback(station.kill)
        url = station.stderr.readline().removeprefix("map: ").strip()
        assert "listening" in station.stderr.readline()
        pages = [visit(url, device) for device in (LAPTOP, PHONE)]

        def both_say(words, targets, is_fresh):
            for page in pages:
                expect(page.locator("#state")).to_have_text(words)
                expect(page.locator("#targets li")).to_have_count(targets)
                expect(page.locator("#state")).to_be_in_viewport()
                until(page, lambda page=page: bool(pixels_of(page, TRACK)) == is_fresh)

        both_say("Waiting for the drones", 0, False)
        with flying(port, targets_of(1), (1, 2), time.time()) as heard:
            both_say("Live", 3, True)
            link = re.compile(r"drone \d\d+ bit/s\d+%")
            expect(pages[1].locator("#links tr")).to_have_text([link, link])
            heard.remove(2)
            both_say("No packets from drone 2", 3, True)
            heard.add(2)
            both_say("Live", 3, True)
        both_say("No packets from the drones", 3, False)
        expect(pages[1].locator("#detail")).to_contain_text(re.compile(r"is \d+ s old"))
        # A station keeps what was found when drones fly again, unless their time has gone back.
        with flying(port, targets_of(5)[:2], (1,), time.time() - 3600):
            expect(pages[0].locator("#notice")).to_contain_text("A new flight began")
            both_say("Live", 2, True)
            expect(pages[1].locator("#detail")).to_contain_text("Flight 2")
            station.kill()
            both_say("No connection to the station", 2, False)
        for page in pages:
            page.close()


def test_on_a_phone_a_target_is_read_copied_and_found_and_names_stay_text(visit):
    seen, expect = LastSeen(np.array([7]), np.array([(-80.0, 40.0)]), np.array([20])), visit.expect
    links = {0: LinkHealth(MARKUP, 600.0, 0.25, 0.0)}
    with HandMap(classes=("person", MARKUP)) as live:
        live.notices = [MARKUP]
        more = {"classes": {0: 0, 1: 1}, "links": links, "poses": {0: (50, 50)}}
        live.show(320, [(0, 0, 12), (300, 200, 0)], (1, -1, 0), 4, seen, **more)
        page = visit(live.url, PHONE)
        person, other, missing = (page.locator("#targets li").nth(row) for row in range(3))
        expect(person).to_contain_text("person 0 ±4.9 m · SE 1.4 m/s · height 12 m")
        expect(missing).to_contain_text(re.compile(r"Target 7 last seen [5-7] min ago"))
        for place in (other, page.locator("#links"), page.locator("#notices")):
            expect(place).to_contain_text(MARKUP)
        assert page.locator("img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]

        page.context.grant_permissions(["clipboard-read"])
        person.get_by_text("Copy").tap()
        copied = "46.550000, 8.560000"
        until(page, lambda: page.evaluate("navigator.clipboard.readText()") == copied)
        other.locator("b").tap()
        wait_for_the_chosen_at_the_middle(page)
        page.get_by_text("Show all").tap()
        expect(page.get_by_text("Show all")).to_be_hidden()
        assert not [url for url in visit.asked if url.startswith(f"{live.url}tiles/")]
        page.close()


def test_among_a_thousand_tracks_in_metres_one_is_found_by_name_or_on_the_map(visit):
    with HandMap(origin=None) as live:
        live.show(0, list(itertools.product(range(0, 2000, 50), range(0, 1250, 50))), (1, 0))
        page, expect = visit(live.url, LAPTOP), visit.expect
        expect(page.locator("#count")).to_have_text("1000 tracked")
        expect(page.locator("#units")).to_contain_text("in metres")
        expect(page.locator(".leaflet-control-scale")).to_have_text(re.compile(r"^[23]00 m$"))
        page.get_by_role("searchbox").fill("987")
        expect(page.locator("#targets code")).to_have_text(["1950.00, 600.00"])
        page.locator("#targets b").click()
        x, y = wait_for_the_chosen_at_the_middle(page)
        page.get_by_role("searchbox").fill("")
        page.mouse.click(x + 100, y + 100)  # Nothing is there.
        expect(page.locator("[aria-current=true]")).to_have_count(0)
        page.mouse.click(x, y)
        expect(page.locator("[aria-current=true] b")).to_have_text("Target 987")
        expect(page.locator("[aria-current=true]")).to_be_in_viewport()
        page.close()


def test_tiles_come_from_a_file_or_from_a_url(visit, tmp_path):
    """The one tile is placed by the formula of Web Mercator, with its row from the south."""
    latitude, longitude = np.radians(ORIGIN)
    column, row = (
        2**11 * (1 + np.array((longitude, np.arcsinh(np.tan(latitude)))) / np.pi)
    ).tolist()
    path = write_mbtiles(tmp_path / "hill.mbtiles", [(12, int(column), int(row), png(TILE))], "Us")
    with HandMap(tiles=path) as local:
        # A server's deepest level is asked for, so the file's one tile is named outright.
        url = f"{local.url}tiles/12/{int(column)}/{4095 - int(row)}?{{z}}/{{x}}/{{y}}"
        with HandMap(tiles=url) as remote:
            for live, credit in ((local, "Us"), (remote, f"Tiles: 127.0.0.1:{local.port}")):
                live.show(0, [(-100, -100), (100, 100)])
                page = visit(live.url, PHONE)
                visit.expect(page.locator(".leaflet-control-attribution")).to_have_text(credit)
                visit.expect(page.locator(".leaflet-tile-loaded").first).to_have_css("opacity", "1")
                until(page, lambda page=page: TILE in main_colours(page))
                page.close()
