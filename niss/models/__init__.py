"""Calling the model: conventions, the run store, executors, external programs and surrogates."""
