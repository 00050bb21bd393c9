"""Run the command as a user does."""

import csv
import json
import subprocess
import sys

COMMAND = [sys.executable, "-m", "uav_tracking"]
LOG_SETTINGS = [
    *("step_period:=0.5", "budget_fraction:=0.25", "range_std:=0.15", "bearing_std:=0.02"),
    *("process_noise:=0.004", "warmup_steps:=120"),
]


def run(*words, cwd=None):
    return subprocess.run(
        [*COMMAND, *map(str, words)], capture_output=True, text=True, cwd=cwd, timeout=240
    )


def report(*words, cwd=None):
    done = run(*words, "--json", cwd=cwd)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def refusal(*words, cwd=None):
    """The one line with which the command refuses bad input."""
    done = run(*words, cwd=cwd)
    assert (done.returncode, done.stdout) == (2, ""), done.stderr
    (line,) = done.stderr.splitlines()
    return line


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
