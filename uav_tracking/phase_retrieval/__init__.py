"""Recover a signal from a chosen few of its intensities, y = ½|aᴴθ|² + noise."""
