"""The best point of a grid that may be far too large to sweep."""
