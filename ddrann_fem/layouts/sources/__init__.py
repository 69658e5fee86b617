"""Fundamental solutions behind the surfaces, for piecewise constant coefficients."""
