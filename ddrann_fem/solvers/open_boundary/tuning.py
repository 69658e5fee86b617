"""The numbers that steer the open boundary."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class OpenBoundaryTuning:
    ridge: float = 1e-11  # larger than in a solve: finite element traces are rough
    # σ, in β/resolution. 2π makes the form positive. More damps the ripple between the nodes that
    # any natural condition leaves, which is several times the error inside a quadratic mesh.
    penalty: tuple[float, float] = (64.0, 6.0)  # in 2D, and in 3D, where sources are sparser
    grading: float = 0.3  # the spacing of sources grows by at most this share of the distance
    across: float = 6.0  # spacings at least, across a thin mesh
    finest: float = 1 / 16  # of a facet: the least spacing
    panel: tuple[float, float] = (0.63, 1.9)  # spacings that one Gauss rule may span, in 2D and 3D
    screening_depth: float = 3.0  # decay lengths: deeper sources would not reach the boundary
    # If the test of the matrix fails, it is built again with these shares of panel and spacing.
    attempts: tuple[tuple[float, float], ...] = ((1.0, 1.0), (1.0, 0.6), (0.6, 0.6))
    tolerated: float = 3.0  # an excess that no attempt mends; a mesh of a few cells has this much
    unbalanced: float = 0.02  # a net charge above this share of u is no discretisation error
    reference_radius: float = 4.0  # R in ln(r/R), in sizes of the mesh; it keeps the form positive


OPEN_BOUNDARY_TUNING = OpenBoundaryTuning()
