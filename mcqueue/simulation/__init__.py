"""From a model to flat arrays, through the fastest kernel that fits, to measures."""
