"""Turn what users give as data into `Data`."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..core import Array, show
from ..errors import ProblemError
from .data import ZERO, Cases, Constant, Data, Piecewise, Product, Stack, Sum, is_symbolic
from .formulas import as_formula
from .functions import Function
from .point_sources import (
    WHERE_DELTAS_GO,
    PointLoad,
    PointSource,
    Summand,
    has_delta,
    split_deltas,
    terms_of,
)
from .scope import SCALAR_ONLY


def as_data(value: Any, what: str, dim: int, ranks: tuple[int, ...] = (0,)) -> Data:
    """What the user gave, as `Data` whose values have one of the `ranks`, with axes of `dim`."""

    if isinstance(value, Data):
        return value
    if isinstance(value, Summand):
        raise ProblemError(
            f"A PointSource cannot stand in {what} here. Add it to the whole source of the "
            "equation, as in source=dd.PointSource(position) + other_data."
        )
    if isinstance(value, Piecewise):
        if any(shape.dim != dim for shape in value.pieces):
            raise ProblemError(f"The shapes in {what} must have the domain's dimension, {dim}.")
        values = (*value.pieces.values(), value.default)
        return Cases(tuple(value.pieces), tuple(as_data(v, what, dim, ranks) for v in values))
    if is_symbolic(value) and hasattr(value, "tolist"):
        value = list(value) if ranks == (1,) else value.tolist()
    elif isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        if len(value) != dim or not max(ranks):
            kinds = ["a single value", f"{dim} entries", f"a {dim} × {dim} matrix"]
            wanted = " or ".join(kinds[rank] for rank in ranks)
            hint = "" if max(ranks) else f" {SCALAR_ONLY}"
            raise ProblemError(
                f"In {dim}D, {what} must be {wanted}, but has {len(value)} entries.{hint}"
            )
        return Stack(tuple(as_data(entry, what, dim, (max(ranks) - 1,)) for entry in value))
    if callable(value) and not is_symbolic(value):
        return Function(value, what, dim, ranks)
    if 0 not in ranks:
        if isinstance(value, int | float) and not value:  # as the default of a Piecewise is
            return Stack((ZERO,) * dim)
        if dim > 1:
            raise ProblemError(f"In {dim}D, {what} needs {dim} entries where it has {value!r}.")
        return Stack((as_data(value, what, dim),))
    if is_symbolic(value):
        if has_delta(value):
            raise ProblemError(f"{what} holds a DiracDelta. {WHERE_DELTAS_GO}")
        return as_formula(value, what, dim)
    number = np.asarray(value)
    if number.dtype.kind == "O" and hasattr(value, "__float__"):
        number = np.asarray(float(value))
    if number.dtype.kind not in "biufc" or not np.isfinite(number):
        raise ProblemError(
            f"{what} must be a finite number, a SymPy expression or a function of the points, but "
            f"is {value!r}."
        )
    return Constant(number.astype(complex) if number.imag else number.real.astype(float))


def as_amount(value: Any, what: str, position: Array) -> Data:
    """A number or a function of time, as data. Whatever depends on x is read at `position`."""
    dim = len(position)
    if is_symbolic(value):
        place = dict(zip("xyz", position.tolist(), strict=False))
        value = value.subs({s: place[str(s)] for s in value.free_symbols if str(s) in place})
    elif callable(value) and list(inspect.signature(value).parameters) == ["t"]:
        return Function(partial(_of_time, value), what, dim)
    return as_data(value, what, dim)


def _of_time(function: Callable[[Any], Any], x: Array, t: Any) -> Any:
    return function(t)


def as_source(value: Any, dim: int) -> tuple[Data, tuple[PointLoad, ...]]:
    """The part of a source that is spread out, and its point sources."""
    spread = []
    points = []
    for factor, term in terms_of(value):
        if is_symbolic(term) and has_delta(term):
            term, deltas = split_deltas(term, dim)
            points += [(factor, delta) for delta in deltas]
        if isinstance(term, PointSource):
            points.append((factor, term))
        elif not (data := as_data(term, "the source", dim)).zero:
            spread.append(_times(factor, data))
    loads = tuple(_load(factor, point, dim) for factor, point in points)
    total = Sum(tuple(spread)) if len(spread) > 1 else next(iter(spread), ZERO)
    return total, tuple(load for load in loads if not load.strength.zero)


def _times(factor: complex, data: Data) -> Data:
    return data if factor == 1 else Product((Constant(np.asarray(factor + 0.0)), data))


def _load(factor: complex, point: PointSource, dim: int) -> PointLoad:
    if len(point.position) != dim:
        raise ProblemError(
            f"The point source at {show(point.position)} must have {dim} coordinate(s), as the "
            "domain has."
        )
    strength = as_amount(point.strength, "the strength of a point source", point.position)
    return PointLoad(point.position, _times(factor, strength))
