"""One track for each target, from the tracks of drones that do not hear each other."""
