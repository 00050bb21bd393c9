"""Van Trees bound, design criteria and greedy selection for quadratic models.

The method is that of Hashemi, Ghasemi, Vikalo and Topcu, "Submodular Observation Selection and
Information Gathering for Quadratic Models", ICML 2019, whose theorem numbers are used here.
Every live node imports this package, so it loads neither SciPy nor Matplotlib.
"""

from uav_tracking.selection.criteria import CRITERIA, utility, van_trees_bound
from uav_tracking.selection.guarantees import (
    Constants,
    exact_constants,
    greedy_guarantee,
    spectral_bounds,
    theorem_5_bounds,
    theorem_6_bounds,
)
from uav_tracking.selection.models import Prior, linear_model, quadratic_model, rank_one_model
from uav_tracking.selection.problem import Problem
from uav_tracking.selection.search import exhaustive, greedy

__all__ = [
    "CRITERIA",
    "Constants",
    "Prior",
    "Problem",
    "exact_constants",
    "exhaustive",
    "greedy",
    "greedy_guarantee",
    "linear_model",
    "quadratic_model",
    "rank_one_model",
    "spectral_bounds",
    "theorem_5_bounds",
    "theorem_6_bounds",
    "utility",
    "van_trees_bound",
]
