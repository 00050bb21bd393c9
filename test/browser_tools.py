"""Open the live map in a real Chromium."""

import contextlib
import shutil
import urllib.parse

import pytest

LAPTOP = {"viewport": {"width": 1280, "height": 720}}
PHONE = {"viewport": {"width": 390, "height": 760}, "is_mobile": True, "has_touch": True}
PATIENCE = 90_000
"""In ms. Only a hang takes that long."""
QUIET = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
"""Chromium would otherwise call its makers' servers."""


@contextlib.contextmanager
def chromium():
    """Gives `visit(url, device)`. In the end no page may have failed, or asked beyond loopback."""
    api = pytest.importorskip("playwright.sync_api", reason="the map's page needs Playwright")
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("the map's page needs chromium on the PATH")
    api.expect.set_options(timeout=PATIENCE)
    asked, failures = [], []

    def visit(url, device=LAPTOP):
        page = browser.new_context(**device).new_page()
        page.set_default_timeout(PATIENCE)
        page.on("request", lambda request: asked.append(request.url))
        page.on("pageerror", failures.append)
        page.on("console", lambda line: "Security Policy" in line.text and failures.append(line))
        page.goto(url)
        return page

    visit.asked, visit.expect = asked, api.expect
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=QUIET, timeout=PATIENCE)
        yield visit
        browser.close()
    assert not failures
    assert {urllib.parse.urlsplit(url).hostname for url in asked} <= {"127.0.0.1", None}


def pixels_of(page, colour):
    """The x and y of each pixel of the picture that has this red, green and blue."""
    return page.evaluate(
        """(colour) => {
            const canvas = document.getElementById("picture"), {width, height} = canvas, found = [];
            const {data} = canvas.getContext("2d").getImageData(0, 0, width, height);
            for (let at = 0; at < width * height; at++)
                if (data[4 * at + 3] === 255 && colour.every((v, i) => data[4 * at + i] === v))
                    found.push([at % width, Math.floor(at / width)]);
            return found;
        }""",
        list(colour),
    )
