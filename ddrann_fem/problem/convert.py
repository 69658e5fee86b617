"""Turn what users give as data into `Data`."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..errors import ProblemError
from .data import ZERO, Cases, Constant, Data, Piecewise, Stack, is_symbolic
from .formulas import as_formula
from .functions import Function
from .scope import SCALAR_ONLY


def as_data(value: Any, what: str, dim: int, ranks: tuple[int, ...] = (0,)) -> Data:
    """What the user gave, as `Data` whose values have one of the `ranks`, with axes of `dim`."""

    if isinstance(value, Data):
        return value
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
