"""Drivers for tensor grids."""
