"""Results for readers: tables for notebooks, and the report page."""
