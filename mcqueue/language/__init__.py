"""Experiment files and their expressions."""
