"""The plane of a log in latitude and longitude, which models/plane.py defines."""

from uav_tracking.models.plane import MAX_REACH, Plane, origin_of, plane_at

__all__ = ["MAX_REACH", "Plane", "origin_of", "plane_at"]
