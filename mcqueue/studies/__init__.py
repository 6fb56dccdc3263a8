"""Whole jobs that put files, sweeps and analysis together."""
