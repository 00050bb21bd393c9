"""Van Trees bound, design criteria and greedy selection for quadratic models."""
