"""CSV and xlsx in, rows out."""
