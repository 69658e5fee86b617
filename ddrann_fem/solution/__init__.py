"""Evaluate, measure, plot, export and store a result."""
