"""The verdict on cameras, bearings alone and Doppler radars, in the plane and in space."""

import re

import numpy as np
import pytest
from sight_scene import BEARINGS, CAMERA, DOPPLER, RADAR, SETTINGS, write_log

from uav_tracking import replay

TWO_DEGREES = np.radians(2)
CAMERAS, FLYING = dict.fromkeys("abc", CAMERA), {"height": 25, "dimensions": 3}


def judged(folder, kinds, dimensions=2, values=None, **scene):
    log = write_log(folder, kinds, **scene)
    return replay(log, **SETTINGS, dimensions=dimensions, **values or {})


def number(pattern, text):
    return float(re.search(pattern.replace("N", r"([-+.\d]*\d)"), text)[1])


@pytest.mark.parametrize(
    ("kinds", "scene"),
    [
        (CAMERAS, {}),
        (CAMERAS, FLYING),
        ({"a": RADAR, "b": BEARINGS}, {}),
        (dict.fromkeys("abcd", BEARINGS), {}),
    ],
    ids=["cameras", "in space", "bearings beside a radar", "bearings alone"],
)
def test_a_turned_sensor_is_named_and_its_setting_mends_it(tmp_path, kinds, scene):
    scene = scene | {"wrong": {"bearing": lambda angle: angle + TWO_DEGREES}}
    said = judged(tmp_path, kinds, **scene).verdict
    assert re.findall(r"Sensors? \w+", said) == ["Sensor b"]
    advised = number("bearing_offset:=b=N", said)
    assert advised == pytest.approx(TWO_DEGREES, rel=0.15)
    assert judged(tmp_path, kinds, values={"bearing_offset": f"b={advised}"}, **scene).trusted


@pytest.mark.parametrize("kinds", [CAMERAS, dict.fromkeys("abc", (*RADAR, "elevation"))])
def test_a_tilted_sensor_is_named(tmp_path, kinds):
    wrong = {"elevation": lambda angle: angle + TWO_DEGREES}
    said = judged(tmp_path, kinds, wrong=wrong, **FLYING).verdict
    assert number("of b down by N°", said) == pytest.approx(2, abs=0.2)


def test_a_wrong_target_height_is_given_its_value(tmp_path):
    said = judged(tmp_path, CAMERAS, height=1.5, values={"target_height": -0.5}).verdict
    assert number("target_height:=N", said) == pytest.approx(1.5, abs=0.1)


def test_a_camera_that_stands_elsewhere_is_told_where_to(tmp_path):
    said = judged(tmp_path, CAMERAS, wrong={"sensor_x": lambda x: x + 3}).verdict
    assert number("of b by N m in x", said) == pytest.approx(-3, abs=0.3)


def test_drones_with_a_radio_each_may_differ_by_their_gnss_error(tmp_path):
    log = write_log(
        tmp_path, dict.fromkeys("ab", RADAR), wrong={"sensor_x": lambda x: x + 3}, steps=15
    )
    radio = SETTINGS | {"coordination": "radio", "policy": "fused", "link_rate": 2400}
    assert [replay(log, **radio, gnss_std=std).trusted for std in (0.1, 1.5)] == [False, True]


@pytest.mark.parametrize("drive", [0, 3])
def test_only_the_range_rates_of_the_wrong_sign_are_named(tmp_path, drive):
    wrong = {"range_rate": lambda rate: -rate}
    said = judged(tmp_path, dict.fromkeys("ab", DOPPLER), wrong=wrong, drive=drive).verdict
    assert "The range rates of b have the wrong sign" in said


def test_bearings_of_a_compass_are_found_without_a_fit(tmp_path):
    log = write_log(tmp_path, dict.fromkeys("ab", RADAR))
    title, *rows = (line.rpartition(",") for line in log.read_text().splitlines())
    rows = [f"{start},{np.pi / 2 - float(bearing)}" for start, _, bearing in rows]
    log.write_text("\n".join(("".join(title), *rows)))
    assert "set angles:=compass" in replay(log, **SETTINGS).verdict
    assert replay(log, **SETTINGS, angles="compass").trusted
