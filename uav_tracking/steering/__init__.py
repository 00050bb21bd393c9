"""Where UAVs should fly next, by what their leader knows."""
