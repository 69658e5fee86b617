"""Shapes, regions, samples, quadrature and mesh input. Knows no PDE."""
