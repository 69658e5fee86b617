"""Schrödinger's equation in time, by a reduced model of one resolvent."""
