"""What a queueing system and an experiment on it are: frozen, validated data."""
