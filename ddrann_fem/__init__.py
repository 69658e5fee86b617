"""Domain-decomposed randomized neural networks for PDEs on unbounded domains."""

from . import expert
from .analysis.manufactured import manufactured
from .budget import limits
from .errors import ConvergenceError, Error, FileFormatError, LimitError, ProblemError
from .geometry.ellipsoids import Ball, Ellipsoid
from .geometry.facets import Polygon
from .geometry.mesh_shape import MeshShape
from .geometry.readers.meshes import read_mesh
from .geometry.shapes import Box, Space
from .geometry.sheet import Sheet
from .geometry.symmetry import Axisymmetric, Radial
from .methods.least_squares import Collocation, PetrovGalerkin
from .methods.spectral import Hermite, Laguerre
from .problem.conditions import Bounded, Dirichlet, Floating, Logarithmic, Neumann, Robin
from .problem.data import Piecewise
from .problem.equations import Elliptic, Heat, Helmholtz, Schrodinger
from .problem.point_sources import PointSource
from .problem.problem import Problem
from .problem.weak_form import WeakForm
from .result import Solution, load
from .solvers.capacitance import capacitance
from .solvers.eigen.driver import eigensolve
from .solvers.open_boundary.driver import open_boundary
from .solvers.solve import solve, solve_many
from .solvers.study import convergence_study

__all__ = [
    "Axisymmetric",
    "Ball",
    "Bounded",
    "Box",
    "Collocation",
    "ConvergenceError",
    "Dirichlet",
    "Ellipsoid",
    "Elliptic",
    "Error",
    "FileFormatError",
    "Floating",
    "Heat",
    "Helmholtz",
    "Hermite",
    "Laguerre",
    "LimitError",
    "Logarithmic",
    "MeshShape",
    "Neumann",
    "PetrovGalerkin",
    "Piecewise",
    "PointSource",
    "Polygon",
    "Problem",
    "ProblemError",
    "Radial",
    "Robin",
    "Schrodinger",
    "Sheet",
    "Solution",
    "Space",
    "WeakForm",
    "capacitance",
    "convergence_study",
    "eigensolve",
    "expert",
    "limits",
    "load",
    "manufactured",
    "open_boundary",
    "read_mesh",
    "solve",
    "solve_many",
]
