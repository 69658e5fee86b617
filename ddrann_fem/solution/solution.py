"""The result of a solve."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core import EPS, Array, one_of, reals, show, stored
from ..errors import ProblemError
from ..files import PathLike
from ..geometry.partition import groups
from ..linalg.lapack import blas_threads
from ..networks.jets import IDENTITY, Operator
from ..problem.data import Data, as_data
from ..problem.problem import require_name
from .field import Field
from .flux import total_flux
from .norms import Comparison, measure
from .report import Report


@stored
@dataclass(frozen=True, eq=False)
class Samples:
    """The fitted points, with the number in `roles` and the region of each."""

    x: Array
    role: Array
    region: Array
    roles: tuple[str, ...]


def as_points(x: Any, dim: int, what: str = "Points") -> Array:
    """`x` as an array of shape (dim, ...)."""
    points = np.asarray(x) if isinstance(x, np.ndarray) else reals(x, what)
    if points.dtype.kind not in "iuf" or not np.isfinite(points).all():
        raise ProblemError(f"{what} must be finite real numbers. For infinity, use a large number.")
    if dim == 1 and (points.ndim < 2 or len(points) != 1) and points.shape[1:] != (1,):
        points = points[None]
    if points.size == 0 and points.ndim == 1:
        points = points.reshape(dim, 0)
    if points.shape[:1] != (dim,):
        hint = " Pass the transpose, x.T." if points.shape[-1:] == (dim,) else ""
        raise ProblemError(
            f"{what} must have shape ({dim}, ...), one row for each coordinate, but have shape "
            f"{points.shape}.{hint}"
        )
    return points


@stored
@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A function on the whole unbounded domain, with its `report`. Points have shape (d, ...)."""

    report: Report
    _field: Field
    _beta: Data | None
    _samples: Samples | None = None
    _test_mesh: Any = None
    _fluxes: dict[str, complex] = field(default_factory=dict)

    def __repr__(self) -> str:
        report = self.report
        return (
            f"<Solution in {self._field.dim}D: {report.unknowns} unknowns, error estimate "
            f"{report.error_estimate:.1e}>"
        )

    def __call__(self, x: Any, t: Any = None) -> Any:
        """The values at points of the domain, however far out. They are NaN outside it."""
        return self._evaluate(x, t, [None])[0]

    def grad(self, x: Any, t: Any = None) -> Array:
        """The gradient in space, with shape (d, ...)."""
        return self._evaluate(x, t, range(self._field.dim))

    def _times(self, t: Any) -> Array | None:
        end = self._field.t_end
        if (t is None) != (end is None):
            raise ProblemError(
                "This solution does not depend on time. Leave out t."
                if end is None
                else f"This solution depends on time. Give t, from 0 to {end:g}."
            )
        if end is None:
            return None
        times = reals(t, "t")
        if ((times < -1e-7 * end) | (times > (1 + 1e-7) * end)).any():
            raise ProblemError(
                f"The solution is known for t from 0 to {end:g}, not up to {times.max():g} or down "
                f"to {times.min():g}. Solve again with a larger t_end."
            )
        return times.clip(0, end)

    def _evaluate(self, x: Any, t: Any, axes: Sequence[int | None]) -> Array:
        field = self._field
        points, times = as_points(x, field.dim), self._times(t)
        eps = float(np.finfo(points.dtype).eps) if points.dtype.kind == "f" else EPS
        if times is not None:
            try:
                points = np.array(np.broadcast_arrays(*points, times))
            except ValueError as error:
                raise ProblemError(
                    f"t has shape {times.shape}, which does not fit points of shape "
                    f"{points.shape}. Give one time, or one for each point."
                ) from error
        flat = points.reshape(len(points), -1).astype(float, copy=False)
        with np.errstate(over="ignore"):
            inside = field.scene.domain.contains(flat[: field.dim], eps)
        if (window := field.window) is not None:
            beyond = inside & ~window.contains(flat[: field.dim], -window.slack(eps))
            if beyond.any():
                raise ProblemError(
                    f"{show(flat[: field.dim, beyond][:, 0])} is outside the window from "
                    f"{show(window.lo)} to {show(window.hi)}, beyond which the waves were "
                    "absorbed. Solve again with dd.Collocation(window=dd.Box(lo, hi))."
                )
        result = np.full((len(axes), flat.shape[1]), np.nan, complex if field.complex_ else float)
        flat = flat if inside.all() else flat[:, inside]
        with blas_threads(1):
            for row, axis in zip(result, axes, strict=True):
                row[inside] = field(
                    flat, IDENTITY if axis is None else Operator.derivative(axis, len(flat))
                )
        return result.reshape(len(axes), *points.shape[1:])

    def error(
        self,
        exact: Any,
        norm: str = "L2",
        relative: bool = True,
        quadrature: Any = None,
        *,
        part: str | None = None,
    ) -> float:
        """The "L2", broken "H1" or "max" norm of u − exact over the whole domain and time interval.

        A relative error is divided by the norm of exact − u∞. The default rule reaches infinity and
        raises `ProblemError` if a norm diverges; `quadrature` may be another rule, or a pair of
        points and weights. `part` may be "real" or "imag".
        """
        one_of(norm, ["L2", "H1", "max"], "norm")
        take = np.asarray if part is None else getattr(np, one_of(part, ["real", "imag"], "part"))
        comparison = Comparison(self._field, as_data(exact, "exact", self._field.dim), norm, take)
        with blas_threads(1):
            return measure(comparison, relative, quadrature)

    def flux(self, name: str, t: float | None = None) -> Any:
        """∫ β∇u·n over a boundary, with n pointing out of the domain."""
        require_name(name, self._field.scene.domain.names)
        times = self._times(t)
        if self._beta is not None:
            tol = float(np.clip(self.report.error_estimate / 10, 1e-12, 1e-6))
            time = None if times is None else float(times)
            total = total_flux(self._field, self._beta, name, time, tol)
        elif name in self._fluxes:
            total = self._fluxes[name]
        else:
            raise ProblemError(
                "This flux needs beta, which was a Python function and is not in the saved file. "
                "Give beta as a SymPy expression, or integrate u.grad yourself."
            )
        return complex(total) if self._field.complex_ else float(total.real)

    def far_field(self, directions: Any) -> Any:
        """F in u − u∞ ≈ F e^(ikr) / r^((d−1)/2), for directions of shape (d, ...)."""
        field = self._field
        points = as_points(directions, field.dim, "Directions (vectors, not angles)").astype(float)
        units = points.reshape(field.dim, -1)
        if not units.any(0).all():
            raise ProblemError("A direction is the zero vector. Give vectors of any other length.")
        units = units / np.linalg.norm(units, axis=0)
        far = field.frame.center[:, None] + units * (field.frame.length * 1e60)
        amplitudes = np.full(units.shape[1], np.nan, complex)
        open_ = np.flatnonzero(field.scene.domain.outer.contains(far, -1e48 * field.frame.length))
        for region, index in groups(field.locate(far[:, open_])) if field.wavenumber else ():
            network, index = field.networks[region], open_[index]
            values = network.far_field(units[:, index], field.weights[region], field.wavenumber)
            if values is None:
                raise ProblemError(
                    "The far network of this solution does not carry e^(ikr). Use a real k, and "
                    "FarFeatures, SourceFeatures or automatic settings."
                )
            amplitudes[index] = values
        if not field.wavenumber:
            raise ProblemError("Only outgoing waves have a far field. Use dd.Helmholtz(k).")
        return amplitudes.reshape(points.shape[1:])[()]

    def _fitted(self) -> Samples:
        if self._samples is None:
            raise ProblemError("A spectral method has no sample points. Use another method.")
        return self._samples

    @property
    def test_basis(self) -> Any:
        """The `skfem.Basis` of a Petrov–Galerkin solve's test functions; `.mesh` is their grid."""
        import skfem

        if self._test_mesh is None:
            raise ProblemError(
                "This solution has no test functions. Solve with dd.PetrovGalerkin()."
            )
        return skfem.Basis(self._test_mesh, self._test_mesh.elem())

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
    ) -> None:
        """Write a .vtu, .vtk or .xdmf file for ParaView, or a .pvd time series.

        With no `mesh`, the view follows the holes and reaches into the far field. `extent` (a
        `Box`, or a half-width) and `resolution` (cells across the near field) change it. With
        `exact`, the error is written too. `t` is the time, or for a series the times or their
        number.
        """
        from .export import export

        export(self, path, mesh, exact, name, extent, resolution, t)

    def export_samples(self, path: PathLike) -> None:
        """Write the fitted points, with their roles and regions."""
        from .export import export_samples

        export_samples(self, path)

    def export_grid(self, path: PathLike) -> None:
        """Write the grid of the Petrov–Galerkin test functions."""
        from .export import export_grid

        export_grid(self.test_basis.mesh, path)

    def plot(self, ax: Any = None, *, extent: Any = None, t: float | None = None) -> Any:
        """Draw the solution (its real part; in 3D a slice) and return the Matplotlib figure."""
        from .plots import plot

        return plot(self, ax, extent, t)

    def plot_error(self, exact: Any, *, extent: Any = None, t: float | None = None) -> Any:
        """A figure of the computed solution, the exact one and the error, side by side."""
        from .plots import plot_error

        return plot_error(self, exact, extent, t)

    def plot_samples(self, ax: Any = None, *, extent: Any = None) -> Any:
        """A figure of the fitted points, coloured by region and marked by role."""
        from .plots import plot_samples

        return plot_samples(self, ax, extent)

    def save(self, path: PathLike) -> None:
        """Write a portable .npz file, which `load` reads."""
        from .storage import save

        save(self, path)
