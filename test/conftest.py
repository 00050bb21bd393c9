import contextlib
import itertools
import os
from pathlib import Path

import pytest

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Each test has a cache folder of its own, in which Matplotlib would list the fonts again.
os.environ.setdefault("MPLCONFIGDIR", str(Path(__file__).parents[1] / ".pytest_cache/matplotlib"))
for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS_NAMESPACE"):
    os.environ.pop(name, None)

# Hypothesis draws numbers from the source of whichever modules have been imported. Its examples
# would then depend on the tests that ran before, whatever the seed, and no setting turns that off.
with contextlib.suppress(ImportError):
    from hypothesis.internal.conjecture import providers

    providers.is_local_module_file = lambda path: False


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """Each worker's share begins with live tests. They wait much, so at the end they idle cores."""
    workers = getattr(config, "workerinput", {}).get("workercount", 1)
    if workers > 1:
        live = [item for item in items if "live" in item.fixturenames]
        rest = (item for item in items if "live" not in item.fixturenames)
        order = []
        for worker in range(workers):
            share, own = (len(items) - len(order)) // (workers - worker), live[worker::workers]
            order += [*own, *itertools.islice(rest, max(share - len(own), 0))]
        items[:] = [*order, *rest]


@pytest.fixture(autouse=True)
def private_folders(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path_factory.mktemp("log")))


@pytest.fixture
def mrclam6():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data" / "mrclam6"
    if not folder.is_dir():
        pytest.skip("the mrclam6 data set is not at ../shared/data")
    return folder


@pytest.fixture
def live(monkeypatch, tmp_path):
    """Starts swarms and watches them, on a ROS domain that no other running test has."""
    pytest.importorskip("rclpy", reason="live tests need rclpy")
    from live_tools import Live, claimed_domain

    with claimed_domain() as domain:
        monkeypatch.setenv("ROS_DOMAIN_ID", str(domain))
        session = Live(domain, tmp_path)
        yield session
        session.close()
