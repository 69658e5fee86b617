"""Sines under one Gaussian, for solutions with a Gaussian tail."""
