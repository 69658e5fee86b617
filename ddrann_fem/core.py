"""Array types, small array helpers and argument checks."""

import numbers
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import ProblemError

Array = NDArray[Any]
FARTHEST = 1e100  # squares of larger coordinates would overflow
EPS = float(np.finfo(float).eps)
CHUNK = 1 << 16  # entries of a work array: a few of them fit in a core's cache


def assign(instance: object, **fields: Any) -> None:
    """Set fields of a frozen dataclass while it is being built."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)


def chunks(count: int, width: int) -> Iterator[slice]:
    """Slices of `count` rows, each small enough for a work array with `width` columns."""
    step = max(64, CHUNK // max(width, 1))
    return (slice(start, start + step) for start in range(0, count, step))


def multiply(matrix: Array, columns: Array) -> Array:
    """matrix @ columns, without NumPy's complex copy of a real matrix."""
    if columns.dtype.kind == "c" and matrix.dtype.kind != "c":
        return (matrix @ np.ascontiguousarray(columns).view(float)).view(complex)
    return matrix @ columns


def tensor_grid(axes: Sequence[Array]) -> Array:
    """All combinations of the axes' nodes, with shape (len(axes), n); the last axis is fastest."""
    grid = np.empty((len(axes), *(len(axis) for axis in axes)))
    for j, axis in enumerate(axes):
        grid[j] = axis.reshape((-1,) + (1,) * (len(axes) - 1 - j))
    return grid.reshape(len(axes), -1) if len(axes) else np.empty((0, 1))


def bisected(good: Array, bad: Array, holds: Callable[[Array], Array], steps: int) -> Array:
    """The last points at which a test holds, on the way from each good point to its bad one."""
    for _ in range(steps if good.size else 0):
        middle = (good + bad) / 2
        passed = holds(middle)
        good, bad = np.where(passed, middle, good), np.where(passed, bad, middle)
    return good


def lattice(count: int, dim: int, rng: np.random.Generator) -> Array:
    """A randomly shifted Kronecker lattice in [0, 1)^dim, evenly spaced along its first axis."""
    root = 2.0
    for _ in range(40):  # the root of x^dim = x + 1 generalises the golden ratio
        root = (1 + root) ** (1 / max(dim, 2))
    steps = np.array([1 / max(count, 1), *(root**-j for j in range(1, dim))])[:dim]
    return (steps[:, None] * np.arange(count) + rng.random((dim, 1))) % 1


def reals(value: Any, what: str, infinite: bool = False) -> Array:
    """`value` as a float array."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("complex")
        array = np.array(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise ProblemError(f"{what} must be made of real numbers, but is {value!r}.") from error
    if np.isnan(array).any() or not (infinite or np.isfinite(array).all()):
        raise ProblemError(f"{what} must be finite, but is {value!r}.")
    return array


def positive(value: Any, what: str) -> float:
    """`value` as a positive float."""
    array = reals(value, what)
    if array.ndim or not array > 0:
        raise ProblemError(f"{what} must be one positive number, but is {value!r}.")
    return float(array)


def whole(value: Any, what: str, least: int = 1) -> int:
    """`value` as an integer that is at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ProblemError(f"{what} must be a whole number, {least} or more, but is {value!r}.")
    return int(value)


def one_of(value: Any, choices: Sequence[str], what: str) -> str:
    """`value`, if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ProblemError(f"{what} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def show(point: Array) -> str:
    """A point, for a message."""
    return "(" + ", ".join(f"{value:.6g}" for value in np.ravel(point)) + ")"


@cache
def unit_gauss(order: int) -> tuple[Array, Array]:
    """Gauss's nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def dot(a: Any, b: Any) -> Any:
    """Along the first axis, which is short, so that no product of the whole arrays is formed."""
    return sum(p * q for p, q in zip(a, b, strict=True))


def single(array: Array) -> Array:
    """In single precision, in which products take half of the time. It must be of moderate size."""
    return array.astype(np.complex64 if np.iscomplexobj(array) else np.float32)
