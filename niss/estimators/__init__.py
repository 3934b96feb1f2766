"""Estimators, which turn a Problem and a Quantity into a Response."""
