"""Coefficients, sources and boundary values, behind one interface.

Points have d rows, or d + 1 with time as the last.
"""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from ..core import Array, assign
from ..errors import ProblemError
from ..geometry.partition import first_holder, groups
from ..geometry.shapes import Shape

STENCIL = np.array([4 / 5, -1 / 5, 4 / 105, -1 / 280])  # central differences of order eight
SECOND_STENCIL = np.array([8 / 5, -1 / 5, 8 / 315, -1 / 560])  # and for the second derivative


class Data(ABC):
    """A function of the points, and perhaps of time and the normal."""

    @abstractmethod
    def __call__(self, x: Array, normal: Array | None = None) -> Array:
        """Values with the points on the last axis. They are NaN or infinite where undefined."""

    @property
    def children(self) -> tuple[Data, ...]:
        return ()

    @property
    def constant(self) -> Array | None:
        """The value, if it is known to be the same everywhere."""
        return None

    @property
    def zero(self) -> bool:
        return self.constant is not None and not self.constant.any()

    @property
    def uniform(self) -> bool:
        """Whether it is known to depend on nothing but time."""
        return self.constant is not None

    @property
    def timed(self) -> bool:
        return any(child.timed for child in self.children)

    @property
    def summands(self) -> tuple[Data, ...]:
        """Terms whose sum it is, which may overflow or peak apart from each other."""
        return (self,)

    def hints(self) -> list[list[float]]:
        """For x, y, z and t, coordinates near which something may happen."""
        found = [child.hints() for child in self.children]
        return [[value for axes in found for value in axes[j]] for j in range(4)]

    def levels(self) -> list[Data]:
        """Functions that are zero where something may happen, beyond what `hints` covers."""
        return [level for child in self.children for level in child.levels()]

    def walk(self) -> Iterator[Data]:
        yield self
        for child in self.children:
            yield from child.walk()

    def rebuilt(self, change: Callable[[Data], Data]) -> Data:
        """The same combination of parts, with `change` applied to each."""
        return self

    def within(self, shapes: frozenset[Shape]) -> Data:
        """The smooth data of the material that lies inside exactly these shapes."""
        return self.rebuilt(lambda part: part.within(shapes))

    def derivative(self, axis: int, step: Array | float) -> Data:
        """The partial derivative. `step` is small against the lengths on which the data varies."""
        return Difference(self, axis, step)


@dataclass(frozen=True, eq=False)
class Constant(Data):
    value: Array

    def __call__(self, x: Array, normal: Array | None = None) -> Array:
        return np.broadcast_to(self.value[..., None], (*self.value.shape, x.shape[1]))

    @property
    def constant(self) -> Array:
        return self.value

    def derivative(self, axis: int, step: Array | float) -> Data:
        return Constant(np.zeros(self.value.shape))


ZERO = Constant(np.zeros(()))


@dataclass(frozen=True, eq=False)
class Stack(Data):
    """A vector or a matrix, entry by entry or row by row."""

    entries: tuple[Data, ...]

    def __call__(self, x: Array, normal: Array | None = None) -> Array:
        return np.array([entry(x, normal) for entry in self.entries])

    @property
    def children(self) -> tuple[Data, ...]:
        return self.entries

    @property
    def constant(self) -> Array | None:
        values = [entry.constant for entry in self.entries]
        return None if any(value is None for value in values) else np.array(values)

    def rebuilt(self, change: Callable[[Data], Data]) -> Data:
        return Stack(tuple(map(change, self.entries)))

    def derivative(self, axis: int, step: Array | float) -> Data:
        return Stack(tuple(entry.derivative(axis, step) for entry in self.entries))


@dataclass(frozen=True, eq=False)
class Product(Data):
    """The product of scalar data."""

    factors: tuple[Data, ...]

    def __call__(self, x: Array, normal: Array | None = None) -> Array:
        return reduce(np.multiply, (factor(x, normal) for factor in self.factors))

    @property
    def children(self) -> tuple[Data, ...]:
        return self.factors

    @property
    def constant(self) -> Array | None:
        values = Stack(self.factors).constant
        return None if values is None else np.asarray(values.prod())

    def rebuilt(self, change: Callable[[Data], Data]) -> Data:
        return Product(tuple(map(change, self.factors)))


@dataclass(frozen=True, eq=False)
class Sum(Data):
    """The sum of scalar data."""

    terms: tuple[Data, ...]

    def __call__(self, x: Array, normal: Array | None = None) -> Array:
        return reduce(np.add, (term(x, normal) for term in self.terms))

    @property
    def children(self) -> tuple[Data, ...]:
        return self.terms

    @property
    def summands(self) -> tuple[Data, ...]:
        return self.terms

    @property
    def constant(self) -> Array | None:
        values = Stack(self.terms).constant
        return None if values is None else np.asarray(values.sum())

    def rebuilt(self, change: Callable[[Data], Data]) -> Data:
        return Sum(tuple(map(change, self.terms)))


@dataclass(frozen=True, eq=False)
class Cases(Data):
    """`values[i]` in `shapes[i]`, and the last value elsewhere."""

    shapes: tuple[Shape, ...]
    values: tuple[Data, ...]

    def __call__(self, x: Array, normal: Array | None = None) -> Array:
        parts = [
            (index, self.values[case](x[:, index], None if normal is None else normal[:, index]))
            for case, index in groups(first_holder(self.shapes, x, generous=normal is not None))
        ]
        shape = max((part.shape[:-1] for _, part in parts), key=len, default=())
        result = np.empty((*shape, x.shape[1]), np.result_type(float, *(p for _, p in parts)))
        for index, part in parts:
            mixed = len(shape) == 2 and part.ndim == 1  # a number among matrices
            result[..., index] = np.eye(shape[0])[:, :, None] * part if mixed else part
        return result

    @property
    def children(self) -> tuple[Data, ...]:
        return self.values

    def rebuilt(self, change: Callable[[Data], Data]) -> Data:
        return Cases(self.shapes, tuple(map(change, self.values)))

    def within(self, shapes: frozenset[Shape]) -> Data:
        case = next((i for i, shape in enumerate(self.shapes) if shape in shapes), -1)
        return self.values[case].within(shapes)

    def derivative(self, axis: int, step: Array | float) -> Data:
        return Cases(self.shapes, tuple(value.derivative(axis, step) for value in self.values))


@dataclass(frozen=True, eq=False)
class Difference(Data):
    """A first or `second` derivative along one axis, by central differences."""

    data: Data
    axis: int
    step: Array | float
    second: bool = False

    @property
    def children(self) -> tuple[Data, ...]:
        return (self.data,)

    def derivative(self, axis: int, step: Array | float) -> Data:
        if axis == self.axis and not self.second:
            return Difference(self.data, axis, step, second=True)
        return Difference(self, axis, step)

    def __call__(self, x: Array, normal: Array | None = None) -> Array:
        step = np.maximum(self.step, 1e-8 * np.abs(x[self.axis]))
        step = 2.0 ** np.round(np.log2(step))  # so that x + step is exact
        slope = self._stencil(x, step)
        for _ in range(12):  # the stencil may have left the place where the data is defined
            bad = ~np.isfinite(slope).reshape(-1, x.shape[1]).all(0)
            if not bad.any():
                break
            step = step / 8
            slope[..., bad] = self._stencil(x[:, bad], step[bad])
        return slope

    def _stencil(self, x: Array, step: Array) -> Array:
        offsets = np.array([1, 2, 3, 4, -1, -2, -3, -4, 0][: 8 + self.second])
        shifted = np.repeat(x[:, None], len(offsets), axis=1)
        shifted[self.axis] += offsets[:, None] * step
        values = self.data(shifted.reshape(len(x), -1))
        values = values.reshape(*values.shape[:-1], len(offsets), x.shape[1])
        ahead, behind, middle = np.split(values, [4, 8], axis=-2)
        with np.errstate(invalid="ignore"):
            if self.second:
                return SECOND_STENCIL @ ((ahead - middle) + (behind - middle)) / step**2
            return STENCIL @ (ahead - behind) / step


@dataclass(frozen=True, eq=False, init=False)
class Piecewise:
    """Data that differs from place to place. In an equation, each material gets its own networks.

    Parameters
    ----------
    pieces
        A mapping from shapes to data. Where shapes overlap, the first wins.
    default
        What holds elsewhere.

    Examples
    --------
    >>> permittivity = dd.Piecewise({dd.Ball((0, 0), 1): 80}, 1)
    """

    pieces: dict[Shape, Any]
    default: Any

    def __init__(self, pieces: Mapping[Shape, Any], default: Any = 0) -> None:
        if not isinstance(pieces, Mapping) or not all(isinstance(key, Shape) for key in pieces):
            raise ProblemError(
                "Piecewise takes a dictionary from shapes to values, such as "
                f"{{dd.Ball((0, 0), 1): 5}}, but got {pieces!r}."
            )
        assign(self, pieces=dict(pieces), default=default)


def is_symbolic(value: Any) -> bool:
    """Whether `value` is a SymPy object, without importing SymPy."""
    sympy = sys.modules.get("sympy")
    return sympy is not None and isinstance(value, sympy.Basic | sympy.MatrixBase)


Where = Callable[[Array], Array]


def smooth_parts(
    data: Data, where: tuple[Where, ...] = ()
) -> Iterator[tuple[Data, tuple[Where, ...]]]:
    """Each part of the data that varies and has no shapes in it, with tests for where it holds."""
    if isinstance(data, Cases):
        for case, value in enumerate(data.values):
            yield from smooth_parts(value, (*where, partial(_in_case, data.shapes, case)))
    elif any(isinstance(part, Cases) for part in data.walk()):
        for child in data.children:
            yield from smooth_parts(child, where)
    elif data.constant is None:
        yield data, where


def _in_case(shapes: tuple[Shape, ...], case: int, x: Array) -> Array:
    return first_holder(shapes, x) == case


def shape_groups(data: Iterable[Data]) -> tuple[tuple[Shape, ...], ...]:
    """The shapes of each `Piecewise` in some data."""
    parts = (part for datum in data for part in datum.walk())
    return tuple(dict.fromkeys(part.shapes for part in parts if isinstance(part, Cases)))
