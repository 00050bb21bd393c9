"""Build with colcon (ament_python) or with pip."""

from glob import glob

from setuptools import find_packages, setup

NAME = "uav_tracking"
NODES = ("world", "uav", "leader", "control_unit", "visualizer", "recorder")

setup(
    name=NAME,
    version="0.1.0",
    description="Target tracking with a UAV swarm over a thin radio link",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={NAME: ["py.typed", "ros/runtime/fastdds.xml", "drawing/live_map/page/*"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/launch", glob("launch/*.launch.py")),
        (f"share/{NAME}/config", glob("config/*.yaml")),
        (f"share/{NAME}/rviz", glob("rviz/*.rviz")),
    ],
    install_requires=[
        "cobs>=1.2",
        "filterpy>=1.4.5",
        "joblib>=1.4",
        "lz4",
        "matplotlib>=3.5",
        "mcap>=1.5",
        "numpy>=1.21.5",
        "pillow>=9.0",
        "pymavlink>=2.4.40",
        "pyproj>=3.3",
        "pyserial>=3.5",
        "PyYAML>=5.4",
        "rosbags>=0.11",
        "scipy>=1.8",
        "threadpoolctl>=3.1",
        "tqdm>=4.57",
        "XStatic-Leaflet>=1.9.3",
        "zstandard",
    ],
    extras_require={
        # Community builds of Jazzy: an extra, so that they never shadow an installed ROS 2.
        "ros": ["ros-rclpy[fastrtps]==7.1.6", "ros-jazzy-common-interfaces"],
        "fast": ["numba"],
        "test": [
            *("dask[distributed]", "hypothesis", "opencv-python-headless", "pandas", "psutil"),
            *("playwright", "pyogrio", "pytest", "pytest-xdist"),
        ],
        "lint": ["import-linter", "mypy", "ruff", "types-PyYAML"],
        "benchmark": ["psutil", "stonesoup"],
    },
    entry_points={
        "console_scripts": [
            "uav-tracking = uav_tracking.cli.main:main",
            *(f"{node}_node = uav_tracking.ros.runtime.host:{node}_node" for node in NODES),
        ]
    },
)
