"""Keyed streams of random numbers, and the laws that turn them into times."""
