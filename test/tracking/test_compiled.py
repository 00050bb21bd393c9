"""With Numba, `innovation` chooses what it chooses without."""

import itertools

import numpy as np
import pytest

from uav_tracking.config.parameters import Config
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
