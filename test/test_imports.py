"""What a process loads is most of its memory and of its start."""

import subprocess
import sys


def test_a_leader_of_named_targets_loads_no_scipy():
    check = "import sys, uav_tracking.pipeline.air; print('scipy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "False\n"
