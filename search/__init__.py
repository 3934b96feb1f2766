"""Optimisation over the epistemic space, and verification of what it finds."""

from search.extremes import find_extremes
from search.genetic import GeneticSearch
from search.results import Extreme, Extremes
from search.verification import verify

__all__ = ["Extreme", "Extremes", "GeneticSearch", "find_extremes", "verify"]
