"""The numbers that steer the open boundary."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class OpenBoundaryTuning:
    # Rounding over the ridge is noise in the form: 3e-7 of the field at 1e-11, which elements of a
    # high order would show. From 1e-8 on, the ridge blunts the finest sources instead.
    ridge: float = 3e-10
    # σ, in β/resolution. 2π makes the form positive. More damps the ripple between the nodes that
    # any natural condition leaves, which is several times the error inside a quadratic mesh.
    penalty: tuple[float, float] = (64.0, 6.0)  # in 2D, and in 3D, where sources are sparser
    # On more facets than this, in 2D and 3D, the rule is of a lower order and sources are sparser,
    many_facets: tuple[int, int] = (500, 1200)
    sparsest: tuple[float, float] = (2.4, 1.7)  # by up to this factor. In 3D, P1 always has it.
    spare_order: tuple[int, int] = (7, 4)  # of the rule on a few facets, beyond twice the degree
    least_spare_order: tuple[int, int] = (3, 2)
    fewest_nodes: float = 1.5  # in a spacing, to project in 2D: a source could hide between fewer
    kernel_tol: tuple[float, float] = (1e-7, 3e-4)  # of layers; meshes in 3D are coarse
    square_copies: int = 4  # matrices in memory, between two traces
    source_copies: int = 6  # and between a coordinate and a source
    grading: float = 0.3  # the spacing of sources grows by at most this share of the distance
    across: float = 6.0  # spacings at least, across a thin mesh
    finest: float = 1 / 16  # of a facet: the least spacing
    panel: tuple[float, float] = (0.63, 1.9)  # spacings that one Gauss rule may span, in 2D and 3D
    screening_depth: float = 3.0  # decay lengths: deeper sources would not reach the boundary
    # If the test of the matrix fails, it is built again with these shares of panel and spacing.
    attempts: tuple[tuple[float, float], ...] = ((1.0, 1.0), (1.0, 0.6), (0.6, 0.6))
    tolerated: float = 3.0  # an excess that no attempt mends; a mesh of a few cells has this much.
    # A large mesh is not built again for so little.
    unbalanced: float = 0.02  # a net charge above this share of u is no discretisation error
    reference_radius: float = 4.0  # R in ln(r/R), in sizes of the mesh; it keeps the form positive


OPEN_BOUNDARY_TUNING = OpenBoundaryTuning()
