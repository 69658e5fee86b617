"""The layout of one tensor grid, with a chain of networks on each axis."""
