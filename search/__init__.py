"""Optimisation over the epistemic space, and verification of what it finds."""

from niss.models.chain import Chain
from niss.quantities import Cdf
from search.extremes import find_extremes
from search.genetic import GeneticSearch
from search.results import Extreme, Extremes
from search.verification import verify

__all__ = ["Cdf", "Chain", "Extreme", "Extremes", "GeneticSearch", "find_extremes", "verify"]
