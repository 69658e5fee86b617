"""Bound states."""
