import os
from pathlib import Path

import pytest

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Each test has a cache folder of its own, in which Matplotlib would list the fonts again.
os.environ.setdefault("MPLCONFIGDIR", str(Path(__file__).parents[1] / ".pytest_cache/matplotlib"))
for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS_NAMESPACE"):
    os.environ.pop(name, None)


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
