"""The engine for lines: max-plus recursions on vectors."""
