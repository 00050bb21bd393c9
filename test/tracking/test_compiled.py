"""With Numba, `innovation` chooses what it chooses without."""

import importlib
import itertools
import sys

import numpy as np
import pytest

from uav_tracking.config.parameters import Config
from uav_tracking.models.kinds import KINDS
from uav_tracking.models.measurements import BEARING
from uav_tracking.simulation.offline import Swarm, steps_of
from uav_tracking.simulation.source import Simulation
from uav_tracking.tracking import iterated
from uav_tracking.tracking.policies import innovation

pytest.importorskip("numba", reason="Numba is an optional dependency")


def test_the_compiled_loops_choose_the_same_measurements(monkeypatch):
    def sent(config, threshold):
        monkeypatch.setattr(iterated, "COMPILED_FROM", threshold)
        assert ("compiled" in innovation.loops(100, "distance").__name__) == (threshold == 0)
        outcomes = itertools.starmap(Swarm(config).step, steps_of(Simulation(config)))
        return np.concatenate([up.measurements for each in outcomes for up in each.uplinks])

    for values in (
        {},
        {"range_model": "distance", "uav_altitude": 3, "budget_fraction": 0.25},
        {"num_uavs": 30, "num_leaders": 7, "max_per_leader": 2, "estimator": "second_order"},
        {"coordination": "independent", "budget_fraction": 0.04},
    ):
        config = Config(policy="innovation", steps=15, **values)
        assert np.array_equal(sent(config, 0), sent(config, np.inf))


def test_a_kind_that_numba_cannot_compile_is_left_to_numpy(monkeypatch):
    config = Config()
    scans, truth = next(steps_of(Simulation(config)))
    covariance = np.tile(0.01 * np.eye(2), (config.num_targets, 1, 1))
    given = scans.measurements, truth.position + 0.05, covariance, config.range_model
    expected, usual = iterated.iterate(*given)[2], KINDS[BEARING]

    def expand(*offset):
        return usual.expand(*np.broadcast_arrays(*offset))

    monkeypatch.setattr(iterated, "COMPILED_FROM", 0)
    monkeypatch.setitem(KINDS, BEARING, usual._replace(expand=expand))
    assert iterated.compiled("uav_tracking.tracking", 1).planar_pass(config.range_model) is None
    assert np.array_equal(iterated.iterate(*given)[2], expected)


def test_a_cached_loop_is_used_again_until_what_it_calls_is_edited(tmp_path, monkeypatch):
    from numba.extending import register_jitable

    from uav_tracking.tracking.compiled import kernel

    def load(name, text):
        if text:
            (tmp_path / f"{name}.py").write_text(text)
        monkeypatch.delitem(sys.modules, name, raising=False)
        importlib.invalidate_caches()
        return importlib.import_module(name)

    def start(called, loop=""):
        part = register_jitable(load("cached_part", called).part)
        compiled = kernel("f8()", part)(load("cached_loop", loop).loop)
        return compiled(), len(compiled.stats.cache_hits)

    monkeypatch.syspath_prepend(tmp_path)
    loop = "from cached_part import part\ndef loop(): return part()"
    assert start("SIZE = 1.0\ndef part(): return SIZE", loop) == (1, 0)
    assert start("") == (1, 1)
    assert start("SIZE = 20.0\ndef part(): return SIZE") == (20, 0)
