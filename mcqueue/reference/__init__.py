"""Steady-state and transient answers computed without simulation."""
