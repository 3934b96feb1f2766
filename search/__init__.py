"""Optimisation over the epistemic space: extremes, their verification, sensitivity, calibration."""

from search.calibration import calibrate
from search.extremes import find_extremes
from search.fixing import fix_factors
from search.genetic import GeneticSearch
from search.operator_norm import first_excursion
from search.pbox import PBox
from search.pinching import prioritize
from search.results import Extreme, Extremes
from search.scenarios import failure_scenarios
from search.sobol import sobol_bounds
from search.verification import verify

__all__ = [
    "Extreme",
    "Extremes",
    "GeneticSearch",
    "PBox",
    "calibrate",
    "failure_scenarios",
    "find_extremes",
    "first_excursion",
    "fix_factors",
    "prioritize",
    "sobol_bounds",
    "verify",
]
