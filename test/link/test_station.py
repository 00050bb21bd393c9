"""The far end of a link that loses, repeats, reorders and damages packets."""

import dataclasses
import random

import numpy as np
import pytest
from link_tools import KEY, flight, received, same

from uav_tracking.errors import InputError
from uav_tracking.link.frames import KEY_VARIABLE, read_key
from uav_tracking.pipeline.station import Station


@pytest.mark.parametrize("rate", [960, 1200, 4800])
def test_a_late_or_cut_off_station_has_the_same_tracks_within_two_seconds(rate):
    config, frames, _ = flight(link_rate=rate, steps=80)
    whole, config = received(config, frames), dataclasses.replace(config, seed=5)
    for first in range(25, 45, 6):
        for before in (0, first - 3, first - 20):
            late = received(config, [*frames[:before], *[[]] * (first - before), *frames[first:65]])
            assert all(same(late[step], whole[step]) for step in range(first + 19, 65)), first


@pytest.mark.parametrize("policy", ["quadratic", "innovation"])
def test_a_late_station_catches_up_from_measurements_too(policy):
    config, frames, _ = flight(policy=policy, link_rate=2400)
    whole, late = received(config, frames), received(config, frames[23:])
    gap = np.abs(late[43].mean - whole[43].mean).max(axis=1)
    assert np.median(gap) < 0.02 and gap.max() < 0.3


def test_repeats_swaps_and_damage_move_no_track():
    config, frames, _ = flight()
    rng, heard = random.Random(1), [list(each) for each in frames]
    for step in range(2, len(frames) - 1, 2):
        heard[step], heard[step + 1] = heard[step + 1], heard[step]
        for frame in frames[step]:
            hurt = bytearray(frame)
            hurt[rng.randrange(len(hurt) - 1)] ^= rng.randrange(1, 256)
            heard[step - 1] += [bytes(hurt), frame[: rng.randrange(len(frame) - 1)]]
        heard[step + 1] += rng.choice(frames[: step + 1])
    clean, dirty = received(config, frames), received(config, heard)
    assert clean.keys() == dirty.keys() and all(same(clean[i], dirty[i]) for i in clean)


@pytest.mark.parametrize("expected_loss", [0, 0.2])
def test_losses_make_a_track_stale_but_never_wrong(expected_loss):
    """A brief report that was resolved in the wrong window would be where no report was."""
    config, frames, _ = flight(link_loss=expected_loss)
    whole = received(config, frames)
    for seed in range(5):
        rng = random.Random(seed)
        lossy = received(
            config, [[each for each in heard if rng.random() > 0.4] for heard in frames]
        )
        for step, estimates in lossy.items():
            earlier = np.array([whole[i].of(estimates.track).mean for i in range(step + 1)])
            assert (np.abs(earlier - estimates.mean).max(axis=2).min(axis=0) < 0.15).all()


def test_unnamed_tracks_are_born_and_end_though_that_news_is_lost():
    scene = {"labelled": False, "target_lifetime": 6.0, "num_targets": 4, "range_model": "distance"}
    config, frames, _ = flight(**scene, heading_persistence=0.9, link_rate=2400, steps=80)
    whole = received(config, frames)
    cut = received(config, [*frames[:20], *[[]] * 30, *frames[50:]])
    before, after = set(whole[19].track), set(whole[55].track)
    assert before - after and after - before
    assert all(same(cut[step], whole[step]) for step in range(70, 80))


def test_another_config_is_named_and_moves_nothing():
    config, frames, _ = flight()
    station = Station(dataclasses.replace(config, process_noise=0.3), None)
    assert not received(config, frames, station=station)
    assert "config does not match" in station.mismatch


def test_a_new_run_is_followed_after_a_silence():
    (config, first, _), second = flight(), flight(seed=1, steps=30)[1]
    station = Station(config, None)
    received(config, first, station=station)
    assert not received(config, second[:5], station=station, start=6)
    assert same(
        received(config, second, station=station, start=20)[29], received(config, second)[29]
    )


def test_signed_packets_cannot_be_forged_or_replayed():
    config, frames, _ = flight(KEY, 1000, link_rate=2400, steps=30)
    station = Station(config, KEY)
    forged, unsigned = flight(KEY[::-1], 2000, link_rate=2400, steps=30)[1], flight()[1]
    assert not received(config, forged + unsigned, station=station)
    assert len(received(config, frames, station=station, start=10)) == 30
    earlier, later = (flight(KEY, epoch, link_rate=2400, steps=40)[1] for epoch in (999, 1001))
    for start in (100, 13):  # After a silence, and with none.
        assert not received(config, frames + earlier, station=station, start=start)
    assert len(received(config, later, station=station, start=13)) == 40


def test_the_key_file_reads_the_same_however_it_was_saved(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="need each other"):
        read_key(True)
    monkeypatch.setenv(KEY_VARIABLE, str(path := tmp_path / "secret"))
    with pytest.raises(InputError, match="cannot read"):
        read_key(True)
    for content in (KEY, KEY + b"\n", b"\xef\xbb\xbf" + KEY + b"\r\n"):
        path.write_bytes(content)
        assert read_key(True) == KEY
    path.write_bytes(b"short")
    with pytest.raises(InputError, match="16 to"):
        read_key(True)
