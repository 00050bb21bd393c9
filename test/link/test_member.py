"""A leader that joins others which are already tracking unnamed targets."""

import itertools

import numpy as np
import pytest

from uav_tracking.config.files import read_config
from uav_tracking.config.parameters import Config, make_config
from uav_tracking.link.receiver import Receiver
from uav_tracking.pipeline.air import Air
from uav_tracking.pipeline.member import Member
from uav_tracking.pipeline.sender import Sender
from uav_tracking.simulation.offline import steps_of
from uav_tracking.simulation.source import Simulation

SMALL = {"num_leaders": 2, "num_uavs": 6, "num_targets": 12, "area_width": 700, "area_length": 900}
CONFIG = make_config(read_config("field", Config), SMALL, {"steps": 32})


def member(newcomer):
    return Member(Air(CONFIG.air), Sender(CONFIG, None), newcomer)


def test_one_that_discovers_the_others_late_still_takes_their_ids():
    old, new, receiver, past, gaps = member(False), member(True), Receiver(CONFIG, None), [], []
    for scans, _ in steps_of(Simulation(CONFIG)):
        sent = [old.send(scans, 0, CONFIG.live, past)]
        if scans.step >= 10:
            sent.append(new.send(scans, 1, CONFIG.live, past if scans.step > 17 else []))
        past = [frame for _, frame in filter(None, sent)]
        reports = [each.reports for each in receiver.unpack(scans.step, past) if each.reports]
        if len(reports) == 2:
            theirs = reports[0].of(reports[1].track)
            assert theirs.started.mean() > 0.8
            gaps += np.hypot(*(theirs.mean - reports[1].mean)[theirs.started].T).tolist()
    assert len(gaps) > 20 and np.quantile(gaps, 0.95) < CONFIG.gospa_cutoff


@pytest.mark.parametrize("stride", [1, 3])
def test_one_that_hears_nobody_joins_after_so_many_steps_of_its_own(stride):
    alone, config = member(True), make_config(vars(CONFIG), {"steps": 100})
    steps = itertools.islice(steps_of(Simulation(config)), 1, None, stride)
    silent = itertools.takewhile(lambda each: not alone.send(each[0], 1, CONFIG.live, []), steps)
    assert len(list(silent)) == 2 * alone.joining_steps
