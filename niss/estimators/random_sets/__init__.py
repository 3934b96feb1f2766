"""Free p-boxes as random sets: each normal score gives a focal box, not a point.

A bound on a quantity is that quantity for the best point in every box (Faes et al., 2021, eqs. 19
to 22). The best point is found inside the map from scores to inputs, so the result is an ordinary
Problem, on which every estimator, the study and verification work unchanged.
"""
