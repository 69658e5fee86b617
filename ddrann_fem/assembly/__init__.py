"""Rows from points and test functions, and the factored system."""
