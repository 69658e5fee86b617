"""A user's scikit-fem forms as an equation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np

from ..core import Array, assign, lattice
from ..errors import ProblemError
from .convert import as_data
from .data import ZERO, Cases, Constant, Data
from .equations import Coefficients, Equation
from .scope import SCALAR_ONLY

VALUE, GRADIENT = "value", "gradient"


Parameters = Mapping[str, Any]  # numbers and tuples as they were given, and all else as `Data`


def _integrand(form: Any, parameters: Parameters, x: Array, *arguments: Array) -> Array:
    """A form's integrand for fields whose value and gradient are the entries of each argument."""
    from skfem.assembly.form.form import FormExtraParams
    from skfem.element import DiscreteField

    ones = np.ones((x.shape[1], 1))
    fields = [DiscreteField(a[0] * ones, a[1:, None, None] * ones) for a in arguments]
    given = {
        name: DiscreteField(value(x)[..., None]) if isinstance(value, Data) else value
        for name, value in parameters.items()
    }
    try:
        with np.errstate(all="ignore"):
            values = form.form(*fields, FormExtraParams(x=DiscreteField(x[:, :, None]), **given))
        return (np.asarray(values) * ones).reshape(x.shape[1])
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise ProblemError(
            f"The form could not be evaluated ({type(error).__name__}: {error}). It must be a "
            f"scalar form in {len(x)}D that uses values, first derivatives and w.x only, beside "
            "parameters that are given as in dd.WeakForm(form, k=2). Give boundary terms as "
            f"Neumann or Robin. {SCALAR_ONLY}"
        ) from error


@dataclass(frozen=True, eq=False)
class Recovered(Data):
    """The coefficient that multiplies the named parts of a form's arguments (test function last).

    A form is linear in each argument, so unit fields read its coefficients off.
    """

    form: Any
    dim: int
    parts: tuple[str, ...]
    parameters: Parameters

    @property
    def children(self) -> tuple[Data, ...]:
        return tuple(value for value in self.parameters.values() if isinstance(value, Data))

    def __call__(self, x: Array, normal: Array | None = None) -> Array:
        units = np.eye(self.dim + 1)
        choices = [units[:1] if part == VALUE else units[1:] for part in self.parts]
        values = [
            _integrand(
                self.form, self.parameters, x, *(c[i] for c, i in zip(choices, index, strict=True))
            )
            for index in np.ndindex(*map(len, choices))
        ]
        tensor = np.reshape(values, (*(self.dim,) * self.parts.count(GRADIENT), x.shape[1]))
        return tensor.swapaxes(0, 1) if tensor.ndim == 3 else tensor


def _recovered(form: Any, dim: int, parts: tuple[str, ...], parameters: Parameters) -> Data:
    """In pieces if a parameter is. A constant, if the form does without all that varies."""
    from skfem.assembly.form.form import FormExtraParams
    from skfem.element import DiscreteField

    for name, given in parameters.items():
        if isinstance(given, Cases):
            pieces = ({**parameters, name: _plain(value)} for value in given.values)
            values = tuple(_recovered(form, dim, parts, own) for own in pieces)
            return ZERO if all(value.zero for value in values) else Cases(given.shapes, values)
    data = Recovered(form, dim, parts, parameters)
    fields = [DiscreteField(np.ones((1, 1)), np.ones((dim, 1, 1)))] * len(parts)
    fixed = {name: value for name, value in parameters.items() if not isinstance(value, Data)}
    try:
        form.form(*fields, FormExtraParams(**fixed))
    except (AttributeError, KeyError):  # it asks for w.x, or for a parameter that varies
        return data
    value = data(np.zeros((dim, 1)))[..., 0]
    return Constant(value) if value.any() else ZERO


def _plain(data: Data) -> Any:
    return data if data.constant is None else data.constant.item()


def _parameter(name: str, value: Any, dim: int) -> Any:
    if isinstance(value, Number | tuple):
        return value
    if name == "x" or (isinstance(value, np.ndarray) and value.ndim):
        raise ProblemError(
            f"The parameter {name} holds values on a mesh, which ends where the domain does not. "
            "Give a number, a tuple, a SymPy expression, a function of x or a dd.Piecewise."
        )
    return _plain(as_data(value, name, dim))


@dataclass(frozen=True, eq=False, init=False)
class WeakForm(Equation):
    """bilinear(u, v) = linear(v), with `Neumann(0)` as the natural boundary condition.

    Parameters
    ----------
    bilinear, linear
        A scikit-fem `BilinearForm`, and a `LinearForm` or None.
    **parameters
        What the forms read as `w.name`, as in `assemble`: numbers, tuples, or any scalar data.

    Examples
    --------
    >>> from skfem.models import laplace
    >>> equation = dd.WeakForm(laplace)
    """

    bilinear: Any
    linear: Any
    parameters: Parameters

    def __init__(self, bilinear: Any, linear: Any = None, **parameters: Any) -> None:
        from skfem import BilinearForm, LinearForm

        assign(self, bilinear=bilinear, linear=linear, parameters=parameters)
        if not isinstance(self.bilinear, BilinearForm) or not isinstance(
            self.linear, LinearForm | None
        ):
            raise ProblemError(
                "WeakForm takes a skfem.BilinearForm and a skfem.LinearForm, in that order, but "
                f"got {type(self.bilinear).__name__} and {type(self.linear).__name__}. Put "
                "@BilinearForm and @LinearForm on your functions."
            )

    def coefficients(self, dim: int) -> Coefficients:
        given = {name: _parameter(name, value, dim) for name, value in self.parameters.items()}
        rng = np.random.default_rng(0)
        x = np.sinh(8 * lattice(64, dim, rng) - 4)
        self._require_linear(self.bilinear, given, x, rng.normal(size=(2, dim + 1)))
        loads: list[Data] = [ZERO, ZERO]
        if self.linear is not None:
            self._require_linear(self.linear, given, x, rng.normal(size=(1, dim + 1)))
            loads = [_recovered(self.linear, dim, (part,), given) for part in (VALUE, GRADIENT)]
        return Coefficients(
            beta=_recovered(self.bilinear, dim, (GRADIENT, GRADIENT), given),
            gamma=_recovered(self.bilinear, dim, (VALUE, VALUE), given),
            velocity=_recovered(self.bilinear, dim, (GRADIENT, VALUE), given),
            drift=_recovered(self.bilinear, dim, (VALUE, GRADIENT), given),
            source=loads[0],
            preflux=loads[1],
        )

    @staticmethod
    def _require_linear(form: Any, parameters: Parameters, x: Array, fields: Array) -> None:
        base = _integrand(form, parameters, x, *fields)
        for scales in 1 - 3 * np.eye(len(fields)):
            scaled = _integrand(form, parameters, x, *(fields * scales[:, None]))
            if not np.allclose(scaled, -2 * base, rtol=1e-9, atol=0, equal_nan=True):
                raise ProblemError(
                    "A form is not linear in u or v. For a nonlinear term, use "
                    "dd.Elliptic(reaction=...)."
                )
