"""Experiment files and tables in, tables out."""
