"""Each step reaches every sink, and what is saved can be read while the run goes on."""

import csv

from uav_tracking.config.parameters import make_config
from uav_tracking.outputs import open_sinks
from uav_tracking.simulation.source import Simulation
from uav_tracking.studies.trial import run_trials
from uav_tracking.studies.variants import Policies, variants


def test_a_sink_gets_each_scored_step_of_each_run_after_the_file_has_it(tmp_path):
    config, heard = make_config({"steps": 3, "num_targets": 2}), []

    def sink(run, outcome):
        rows = list(csv.DictReader((tmp_path / "tracks.csv").read_text().splitlines()))
        assert (rows[-1]["policy"], len(rows)) == (run.label, 2 * (len(heard) + 1))
        heard.append((outcome.tracks.step, run.label, run.score.mse))

    with open_sinks(tmp_path) as sinks:
        configs = variants(config, "random,all", Policies())
        trials = run_trials(Simulation(config), configs, Policies(), [*sinks, sink])
    assert heard == [
        (step, trial.label, trial.history.curves().mse[step])
        for step in range(3)
        for trial in trials
    ]


def test_each_later_flight_has_a_folder_of_its_own(tmp_path):
    config = make_config({"steps": 3, "num_targets": 1})

    def take_off_again(run, outcome):
        run.flight = 2 if outcome.tracks.step else 1

    with open_sinks(tmp_path) as sinks:
        run_trials(Simulation(config), [config], Policies(), [take_off_again, *sinks])
    for folder, times in ((tmp_path, ["0.0"]), (tmp_path / "flight_2", ["0.1", "0.2"])):
        rows = csv.DictReader((folder / "tracks.csv").read_text().splitlines())
        assert [row["time"] for row in rows] == times
