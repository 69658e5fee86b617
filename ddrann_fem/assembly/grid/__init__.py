"""Galerkin rows on a tensor grid, applied axis by axis and never formed."""
