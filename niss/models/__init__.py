"""Calling the model: conventions, counting, failed runs, and surrogates in its place."""
