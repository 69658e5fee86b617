"""Equations, conditions and data, checked when they are built."""
