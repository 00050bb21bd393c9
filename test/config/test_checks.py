"""Settings that cannot work together are refused in one line."""

import pytest

from uav_tracking.config.files import read_config
from uav_tracking.config.parameters import Config, make_config
from uav_tracking.errors import InputError


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"origin": "47.4"}, "origin must be LATITUDE,LONGITUDE"),
        ({"origin": "47,4,8,5"}, "origin must be LATITUDE,LONGITUDE"),
        ({"origin": "151.2,-33.9"}, "starts with the latitude"),
        ({"origin": "47,351"}, "the longitude in origin"),
        ({"origin": "47N,8E"}, "origin must be a number"),
        ({"uav_id": 251}, "uav_id must be from"),
        ({"dimensions": 4}, "dimensions must be from 2 to 3"),
        ({"measures": ""}, "needs at least one"),
        ({"coordination": "radio"}, "needs each UAV's link_rate"),
        ({"coordination": "radio", "link_rate": 600, "num_uavs": 251}, "up to 250 UAVs"),
        ({"zzz": 1}, r"the nearest are \w+, \w+, \w+$"),
    ],
)
def test_the_cause_is_named(values, cause):
    with pytest.raises(InputError, match=cause):
        make_config(values)


@pytest.mark.parametrize("written", ["47,8", "[47, 8]", "47.0, 8.0", "'47,8'"])
def test_an_origin_reads_the_same_however_it_is_written(tmp_path, written):
    (path := tmp_path / "own.yaml").write_text(f"origin: {written}\n")
    assert make_config(read_config(str(path), Config)).datum == (47, 8)


def test_the_order_of_measures_does_not_matter():
    assert make_config({"measures": "Bearing,range,bearing"}) == Config()


def test_under_radio_every_uav_leads_and_sends_its_tracks():
    radio = {"coordination": "radio", "link_rate": 600}
    config = make_config({"num_leaders": 3, "num_uavs": 7}, radio)
    assert (config.num_leaders, config.policy) == (7, "fused")
    assert make_config({"policy": "innovation"}, radio).policy == "innovation"
    assert make_config({"sensors": "cam,radar", "uav_id": 3}, radio).num_leaders == 1
