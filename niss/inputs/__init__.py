"""What is uncertain: distributions, intervals, dependence and the epistemic space."""
