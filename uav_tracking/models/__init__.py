"""What a sensor measures, how a target moves, and the Gaussian arithmetic on both."""
