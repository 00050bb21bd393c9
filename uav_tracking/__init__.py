"""Target tracking with a UAV swarm over a thin radio link."""

__version__ = "0.1.0"
