"""Compiled code that knows flat arrays and nothing of models."""
