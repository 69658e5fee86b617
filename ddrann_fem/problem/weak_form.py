"""A user's scikit-fem forms as an equation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import Array, lattice
from ..errors import ProblemError
from .data import ZERO, Constant, Data
from .equations import Coefficients, Equation
from .scope import SCALAR_ONLY

VALUE, GRADIENT = "value", "gradient"


def _integrand(form: Any, x: Array, *arguments: Array) -> Array:
    """A form's integrand for fields whose value and gradient are the entries of each argument."""
    from skfem.assembly.form.form import FormExtraParams
    from skfem.element import DiscreteField

    ones = np.ones((x.shape[1], 1))
    fields = [DiscreteField(a[0] * ones, a[1:, None, None] * ones) for a in arguments]
    try:
        with np.errstate(all="ignore"):
            values = form.form(*fields, FormExtraParams(x=DiscreteField(x[:, :, None])))
        return (np.asarray(values) * ones).reshape(x.shape[1])
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise ProblemError(
            f"The form could not be evaluated ({type(error).__name__}: {error}). It must be a "
            f"scalar form in {len(x)}D that uses values, first derivatives and w.x only. Bind "
            "other parameters in the function itself, and give boundary terms as Neumann or Robin. "
            + SCALAR_ONLY
        ) from error


@dataclass(frozen=True, eq=False)
class Recovered(Data):
    """The coefficient that multiplies the named parts of a form's arguments (test function last).

    A form is linear in each argument, so unit fields read its coefficients off.
    """

    form: Any
    dim: int
    parts: tuple[str, ...]

    def __call__(self, x: Array, normal: Array | None = None) -> Array:
        units = np.eye(self.dim + 1)
        choices = [units[:1] if part == VALUE else units[1:] for part in self.parts]
        values = [
            _integrand(self.form, x, *(c[i] for c, i in zip(choices, index, strict=True)))
            for index in np.ndindex(*map(len, choices))
        ]
        tensor = np.reshape(values, (*(self.dim,) * self.parts.count(GRADIENT), x.shape[1]))
        return tensor.swapaxes(0, 1) if tensor.ndim == 3 else tensor


def _recovered(form: Any, dim: int, parts: tuple[str, ...]) -> Data:
    """A constant, if the form does without w.x."""
    from skfem.assembly.form.form import FormExtraParams
    from skfem.element import DiscreteField

    data = Recovered(form, dim, parts)
    fields = [DiscreteField(np.ones((1, 1)), np.ones((dim, 1, 1)))] * len(parts)
    try:
        form.form(*fields, FormExtraParams())
    except (AttributeError, KeyError):  # it asks for w.x
        return data
    value = data(np.zeros((dim, 1)))[..., 0]
    return Constant(value) if value.any() else ZERO


@dataclass(frozen=True, eq=False)
class WeakForm(Equation):
    """bilinear(u, v) = linear(v), with `Neumann(0)` as the natural boundary condition.

    Parameters
    ----------
    bilinear, linear
        A scikit-fem `BilinearForm`, and a `LinearForm` or None.

    Examples
    --------
    >>> from skfem.models import laplace
    >>> equation = dd.WeakForm(laplace)
    """

    bilinear: Any
    linear: Any = None

    def __post_init__(self) -> None:
        from skfem import BilinearForm, LinearForm

        if not isinstance(self.bilinear, BilinearForm) or not isinstance(
            self.linear, LinearForm | None
        ):
            raise ProblemError(
                "WeakForm takes a skfem.BilinearForm and a skfem.LinearForm, in that order, but "
                f"got {type(self.bilinear).__name__} and {type(self.linear).__name__}. Put "
                "@BilinearForm and @LinearForm on your functions."
            )

    def coefficients(self, dim: int) -> Coefficients:
        rng = np.random.default_rng(0)
        x = np.sinh(8 * lattice(64, dim, rng) - 4)
        self._require_linear(self.bilinear, x, rng.normal(size=(2, dim + 1)))
        loads: list[Data] = [ZERO, ZERO]
        if self.linear is not None:
            self._require_linear(self.linear, x, rng.normal(size=(1, dim + 1)))
            loads = [_recovered(self.linear, dim, (part,)) for part in (VALUE, GRADIENT)]
        return Coefficients(
            beta=_recovered(self.bilinear, dim, (GRADIENT, GRADIENT)),
            gamma=_recovered(self.bilinear, dim, (VALUE, VALUE)),
            velocity=_recovered(self.bilinear, dim, (GRADIENT, VALUE)),
            drift=_recovered(self.bilinear, dim, (VALUE, GRADIENT)),
            source=loads[0],
            preflux=loads[1],
        )

    @staticmethod
    def _require_linear(form: Any, x: Array, fields: Array) -> None:
        base = _integrand(form, x, *fields)
        for scales in 1 - 3 * np.eye(len(fields)):
            scaled = _integrand(form, x, *(fields * scales[:, None]))
            if not np.allclose(scaled, -2 * base, rtol=1e-9, atol=0, equal_nan=True):
                raise ProblemError(
                    "A form is not linear in u or v. For a nonlinear term, use "
                    "dd.Elliptic(reaction=...)."
                )
