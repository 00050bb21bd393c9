"""What a person can do on the live map's page, in a real browser."""

import io
import itertools
import math
import re

import numpy as np
import pytest
from browser_tools import LAPTOP, PHONE, chromium, pixels_of
from map_tools import ORIGIN, HandMap, png, write_mbtiles
from PIL import Image

from uav_tracking.scoring.metrics import LinkHealth
from uav_tracking.tracking.tracks import LastSeen

MARKUP = "<img src=x onerror=alert(1)>"
CHOSEN, TILE = (255, 210, 63), (200, 220, 250)


@pytest.fixture(scope="module")
def visit():
    with chromium() as visit:
        yield visit


def wait_for_the_chosen_at_the_middle(page):
    box = page.locator("#map").bounding_box()
    middle = (box["width"] / 2, box["height"] / 2)
    for _ in range(900):
        if (ring := pixels_of(page, CHOSEN)) and math.dist(np.mean(ring, axis=0), middle) < 4:
            return middle[0] + box["x"], middle[1] + box["y"]
        page.wait_for_timeout(100)
    raise AssertionError("the chosen target is not at the middle of the map")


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
        assert page.evaluate("navigator.clipboard.readText()") == "46.550000, 8.560000"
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
        expect(page.locator("#targets code")).to_have_text(["1950.0, 600.0"])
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
                picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
                assert TILE in {colour for count, colour in picture.getcolors(10**6) if count > 999}
                page.close()
