"""Values, gradients and far fields, at points as users give them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..core import EPS, Array, reals, show
from ..errors import ProblemError
from ..geometry.partition import groups
from ..linalg.threads import blas_threads
from .field import Field

BESIDE_SOURCE = 1e-30  # of its ball; as near as rounding allows, and its square is still a number
ON_SOURCE = 1e-4  # of its ball: a node this near would spoil the colours of a picture
TOWARDS_NEIGHBOUR = 0.3
OVERSHOOT = 1e-7  # of t_end; times in single precision miss the ends by this much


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


def as_times(field: Field, t: Any) -> Array | None:
    """`t` as an array within the interval, or None if the solution is steady."""
    end = field.t_end
    if (t is None) != (end is None):
        raise ProblemError(
            "This solution does not depend on time. Leave out t."
            if end is None
            else f"This solution depends on time. Give t, from 0 to {end:g}."
        )
    if end is None:
        return None
    times = reals(t, "t")
    if ((times < -OVERSHOOT * end) | (times > (1 + OVERSHOOT) * end)).any():
        raise ProblemError(
            f"The solution is known for t from 0 to {end:g}, not up to {times.max():g} or down "
            f"to {times.min():g}. Solve again with a larger t_end."
        )
    return times.clip(0, end)


def evaluate(field: Field, x: Any, t: Any, slopes: bool) -> Array:
    """One row of values or, with `slopes`, the gradient; NaN outside the domain."""
    points = as_points(x, field.dim)
    times = as_times(field, t)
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
        inside = field.geometry.domain.contains(flat[: field.dim], eps)
    if (window := field.window) is not None:
        beyond = inside & ~window.contains(flat[: field.dim], -window.slack(eps))
        if beyond.any():
            raise ProblemError(
                f"{show(flat[: field.dim, beyond][:, 0])} is outside the window from "
                f"{show(window.lo)} to {show(window.hi)}, beyond which the waves were "
                "absorbed. Solve again with dd.Collocation(window=dd.Box(lo, hi))."
            )
    rows = field.dim if slopes else 1
    result = np.full((rows, flat.shape[1]), np.nan, complex if field.complex_ else float)
    at_source = inside & field.sources.hold(flat, 0.0)
    if at_source.any():  # u is infinite there, with the sign that it has close by
        beside = flat[:, at_source].copy()
        beside[0] = np.nextafter(beside[0] + BESIDE_SOURCE * field.sources.radii.min(), np.inf)
        if not slopes:
            result[0, at_source] = np.copysign(np.inf, field(beside).real)
        inside = inside & ~at_source
    flat = flat if inside.all() else flat[:, inside]
    with blas_threads(1):
        if inside.any():
            result[:, inside] = field.gradient(flat) if slopes else field(flat)
    return result.reshape(rows, *points.shape[1:])


def values_at(field: Field, x: Any, t: Any = None) -> Any:
    return evaluate(field, x, t, slopes=False)[0]


def gradients_at(field: Field, x: Any, t: Any = None) -> Array:
    return evaluate(field, x, t, slopes=True)


def far_field(field: Field, directions: Any) -> Any:
    """F in u − u∞ ≈ F e^(ikr) / r^((d−1)/2), for directions of shape (d, ...)."""
    points = as_points(directions, field.dim, "Directions (vectors, not angles)").astype(float)
    units = points.reshape(field.dim, -1)
    if not units.any(0).all():
        raise ProblemError("A direction is the zero vector. Give vectors of any other length.")
    units = units / np.linalg.norm(units, axis=0)
    far = field.near_field.center[:, None] + units * (field.near_field.length * 1e60)
    amplitudes = np.full(units.shape[1], np.nan, complex)
    open_ = np.flatnonzero(
        field.geometry.domain.outer.contains(far, -1e48 * field.near_field.length)
    )
    if not field.wavenumber:
        raise ProblemError("Only outgoing waves have a far field. Use dd.Helmholtz(k).")
    amplitudes[open_] = 0
    for part in field.summands:
        for region, index in groups(part.locate(far[:, open_])):
            amplitudes[open_[index]] += _amplitudes(part, region, units[:, open_[index]])
    return amplitudes.reshape(points.shape[1:])[()]


def _amplitudes(field: Field, region: int, units: Array) -> Array | float:
    weights = field.weights[region]
    values = field.networks[region].far_field(units, weights, field.wavenumber)
    if values is None and weights.any():
        raise ProblemError(
            "The far network of this solution does not carry e^(ikr). Use a real k, and "
            "FarFeatures, SourceFeatures or automatic settings."
        )
    return 0.0 if values is None else values


def drawable(field: Field, x: Array) -> Array:
    """Nodes of a view, with those on a point source moved towards their nearest neighbour."""
    on_source = field.sources.hold(x, ON_SOURCE)
    others = x[:, ~on_source]
    moved = x.copy()
    for i in np.flatnonzero(on_source) if others.size else ():
        nearest = others[:, np.linalg.norm(others - x[:, [i]], axis=0).argmin()]
        moved[:, i] += TOWARDS_NEIGHBOUR * (nearest - x[:, i])
    return moved
