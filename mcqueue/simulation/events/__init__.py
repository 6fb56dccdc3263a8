"""The event engine, for every model that no recursion fits. `loop.advance` is its entry point."""
