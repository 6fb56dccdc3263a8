"""A cube in Zarr: its layout, identity, lease, growth and migrations."""
