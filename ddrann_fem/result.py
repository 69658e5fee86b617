"""The result of a solve, as users hold it. It ties evaluation, pictures and files together."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .core import Array, one_of
from .errors import ProblemError
from .files import PathLike
from .linalg.threads import blas_threads
from .problem.convert import as_data
from .solution import export, plots
from .solution.evaluate import far_field, gradients_at, values_at
from .solution.flux import flux_of, portable
from .solution.norms import Comparison, measure
from .solution.record import SolutionRecord
from .solution.report import Report
from .storage.archive import read_record, write_record


class Solution:
    """A function on the whole unbounded domain, with its `report`. Points have shape (d, ...).

    Examples
    --------
    >>> u = dd.solve(dd.Problem(dd.Box(0, np.inf), dd.Elliptic(gamma=1), dd.Dirichlet(1)))
    >>> print(u([0, 1]).round(4), round(u.flux("xmin"), 4))
    [1.     0.3679] 1.0
    """

    def __init__(self, record: SolutionRecord) -> None:
        self._record = record

    @property
    def report(self) -> Report:
        """How the solution was found, and how far to trust it."""
        return self._record.report

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle goes without the problem's Python functions, as a file does."""
        statement = self._record.statement
        return Solution, (
            portable(self._record) if statement and statement.has_functions else self._record,
        )

    def __repr__(self) -> str:
        return (
            f"<Solution in {self._record.field.dim}D: {self.report.unknowns} unknowns, error "
            f"estimate {self.report.error_estimate:.1e}>"
        )

    def __call__(self, x: Any, t: Any = None) -> Any:
        """The values at points of the domain, however far out. They are NaN outside it.

        Parameters
        ----------
        x
            Points, of shape (d, ...). In 1D a flat array will do.
        t
            One time, or one for each point, if the solution depends on time.
        """
        return values_at(self._record.field, x, t)

    def grad(self, x: Any, t: Any = None) -> Array:
        """The gradient in space, with shape (d, ...). The arguments are those of `u(x, t)`."""
        return gradients_at(self._record.field, x, t)

    def error(
        self,
        exact: Any,
        norm: str = "L2",
        relative: bool = True,
        quadrature: Any = None,
        *,
        part: str | None = None,
    ) -> float:
        """The norm of u − exact over the whole domain and time interval.

        Parameters
        ----------
        exact
            A SymPy expression or a function of the points.
        norm
            "L2", the broken "H1", or "max".
        relative
            Whether to divide by the norm of exact − u∞.
        quadrature
            A rule from `expert`, or a pair of points and weights. The default rule reaches
            infinity, and raises `ProblemError` if a norm diverges.
        part
            "real" or "imag", to measure only that part.
        """
        field = self._record.field
        one_of(norm, ["L2", "H1", "max"], "norm")
        take = np.asarray if part is None else getattr(np, one_of(part, ["real", "imag"], "part"))
        comparison = Comparison(field, as_data(exact, "exact", field.dim), norm, take)
        with blas_threads(1):
            return measure(comparison, relative, quadrature)

    def flux(self, name: str, t: float | None = None) -> Any:
        """∫ (β∇u − polarization)·n over a boundary, with n pointing out of the domain.

        Parameters
        ----------
        name
            The boundary.
        t
            The time, if the solution depends on time.
        """
        with blas_threads(1):
            return flux_of(self._record, name, t)

    def far_field(self, directions: Any) -> Any:
        """F in u − u∞ ≈ F e^(ikr) / r^((d−1)/2).

        Parameters
        ----------
        directions
            Vectors of any length, of shape (d, ...).
        """
        return far_field(self._record.field, directions)

    @property
    def test_basis(self) -> Any:
        """The `skfem.Basis` of a Petrov–Galerkin solve's test functions; `.mesh` is their grid."""
        import skfem

        mesh = self._record.test_mesh
        if mesh is None:
            raise ProblemError(
                "This solution has no test functions. Solve with dd.PetrovGalerkin()."
            )
        return skfem.Basis(mesh, mesh.elem())

    def export(
        self,
        path: PathLike,
        mesh: Any = None,
        *,
        exact: Any = None,
        name: str = "u",
        extent: Any = None,
        resolution: int | None = None,
        t: Any = None,
        revolve: bool = True,
    ) -> None:
        """Write a file for ParaView.

        Parameters
        ----------
        path
            A .vtu, .vtk or .xdmf file, or a .pvd time series.
        mesh
            A `skfem.Mesh` or its file. By default the view follows the holes and reaches into the
            far field.
        exact
            A known solution, to write the error too.
        name
            What the field is called in the file.
        extent, resolution
            The default view's `Box` or half-width, and its cells across the near field.
        t
            The time, or for a series the times or their number.
        revolve
            For a solution with a symmetry: False gives the half plane or the radius alone.
        """
        export.export(self._record, path, mesh, exact, name, extent, resolution, t, revolve)

    def export_boundary(self, path: PathLike, t: float | None = None) -> None:
        """Write the surfaces of the bodies, with `u` at points, and `flux` and `boundary` on cells.

        The flux is that per area, out of the domain: the surface charge of a conductor. `boundary`
        is the index in `domain.names`, or −1 between two materials.

        Parameters
        ----------
        path
            A .vtu, .vtk or .xdmf file.
        t
            The time; by default the last.
        """
        export.export_boundary(self._record, path, t)

    def export_samples(self, path: PathLike) -> None:
        """Write the fitted points, with their roles and regions."""
        export.export_samples(self._record, path)

    def export_grid(self, path: PathLike) -> None:
        """Write the grid of the Petrov–Galerkin test functions."""
        export.export_grid(self.test_basis.mesh, path)

    def plot(
        self, ax: Any = None, *, extent: Any = None, t: float | None = None, plane: Any = None
    ) -> Any:
        """Draw the solution (its real part; in 3D a slice) and return the Matplotlib figure.

        Parameters
        ----------
        ax
            The axes to draw on; by default those of a new figure.
        extent
            A `Box`, or a half-width.
        t
            The time; by default the last, or in 1D all of them.
        plane
            The slice of a 3D solution, such as `("z", 0.5)`; by default one that cuts the bodies.
        """
        return plots.plot(self._record, ax, extent, t, plane)

    def plot_error(self, exact: Any, *, extent: Any = None, t: float | None = None) -> Any:
        """A figure of the computed solution, the exact one and the error, side by side."""
        return plots.plot_error(self._record, exact, extent, t)

    def plot_samples(self, ax: Any = None, *, extent: Any = None) -> Any:
        """A figure of the fitted points, coloured by region and marked by role."""
        return plots.plot_samples(self._record, ax, extent)

    def save(self, path: PathLike) -> None:
        """Write a portable .npz file, which `load` reads."""
        write_record(self._record, path)


def reporting(solution: Solution, **changes: Any) -> Solution:
    """The same function, with these fields of its report changed."""
    record = solution._record
    return Solution(replace(record, report=replace(record.report, **changes)))


def load(path: PathLike, at_infinity: Any = None) -> Solution:
    """A solution that `u.save` wrote.

    Parameters
    ----------
    path
        The .npz file.
    at_infinity
        The problem's `at_infinity`, if that was a Python function. Files hold no code.

    Examples
    --------
    >>> problem = dd.Problem(dd.Box(0, np.inf), dd.Elliptic(gamma=1), dd.Dirichlet(1))
    >>> dd.solve(problem).save("u.npz")
    >>> print(dd.load("u.npz")(1).round(4))
    0.3679
    """
    return Solution(read_record(path, at_infinity))
