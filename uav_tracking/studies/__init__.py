"""Monte Carlo studies, bag analysis, and their figures."""
