"""A problem: a domain, an equation and conditions that fit together."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..core import Array, assign, lattice, positive, show
from ..errors import ProblemError
from ..geometry.cells import Compactification
from ..geometry.junctions import names_in_use
from ..geometry.materials import MaterialGeometry
from ..geometry.meridian import with_symmetry
from ..geometry.samplers import Spread
from ..geometry.shapes import Box, Domain, NearField, Shape
from ..geometry.sheet import Sheet
from ..geometry.symmetry import AXIS
from .breaks import Follower
from .conditions import Condition, Dirichlet, Neumann, as_condition, as_limit
from .convert import as_data
from .data import Data, shape_groups
from .equations import Coefficients, Equation
from .scope import NO_WAVES_IN_TIME, SCALAR_ONLY


def as_domain(domain: Any) -> Domain:
    if isinstance(domain, Shape):
        return Domain(domain)
    if not isinstance(domain, Domain):
        raise ProblemError(
            f"The domain must be a shape, such as dd.Space(2) - dd.Ball((0, 0), 1), not {domain!r}."
        )
    return domain


def require_name(name: Any, names: Sequence[str]) -> None:
    """Raise unless `name` is one of the boundaries' `names`."""
    if name not in names:
        if AXIS in names and name in ("xmin", "axis"):
            raise ProblemError(
                "With this symmetry x = 0 is the axis or the centre, which takes no condition and "
                f"has no flux. Leave {name!r} out."
            )
        names = [own for own in names if own != AXIS]
        close = difflib.get_close_matches(str(name), names, n=1)
        listed = (
            f"The boundaries are {', '.join(map(repr, names))}." if names else "There are none."
        )
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise ProblemError(f"There is no boundary named {name!r}. {listed}{hint}")


def _covered_names(domain: Domain) -> list[str]:
    """The boundaries of which named parts have left nothing. They need no condition."""
    if not domain.parts:
        return []
    used = names_in_use(domain)
    for part in domain.parts:
        if part.name not in used:
            raise ProblemError(
                f"The shape for '{part.name}' meets no boundary, or only where another part has "
                "taken it. Make it cross the boundary, or lie flush against it."
            )
    return [name for name in domain.names if name not in used]


def require_elliptic(beta: Array, x: Array) -> None:
    """Raise unless the values of β are positive, or positive definite, where they are finite.

    Zero is allowed: β may vanish at a centre or on an axis, and may underflow far out.
    """
    if beta.ndim == 1:
        bad = (beta.real < 0) & (beta.imag == 0)
    else:
        judged = np.isfinite(beta).all((0, 1)) & beta.any((0, 1))
        matrices = np.where(judged, beta, np.eye(len(beta))[:, :, None]).T
        parts = (
            (matrices.real, matrices.imag, -matrices.imag) if beta.imag.any() else (matrices.real,)
        )
        bad = np.all([np.linalg.eigvalsh(p + p.swapaxes(1, 2))[:, 0] <= 0 for p in parts], axis=0)
    if bad.any():
        raise _not_elliptic(beta, x, int(np.argmax(bad)))


def _not_elliptic(beta: Array, x: Array, i: int) -> ProblemError:
    return ProblemError(
        f"beta must be positive (definite), but is {beta[..., i].tolist()} at {show(x[:, i])}. "
        "The equation is −∇·(β∇u) + ... = f; check the sign."
    )


@dataclass(frozen=True, eq=False)
class Problem:
    """An equation on a domain, with its conditions.

    Parameters
    ----------
    domain
        A shape, less any holes.
    equation
        `Elliptic`, `Helmholtz`, `Heat`, `Schrodinger` or `WeakForm`.
    conditions
        A mapping from boundary names to conditions, or one condition for all.
    at_infinity
        Data u∞ such that u − u∞ decays or radiates, or `Bounded()`, or `Logarithmic()`.
    initial, t_end
        For an equation in time: the data at t = 0, and how long to run.
    symmetry
        `Axisymmetric()` for a domain in (r, z), or `Radial(dim)` for one in r.

    Examples
    --------
    >>> wall = dd.Problem(dd.Box(0, np.inf), dd.Heat(7e-7), dd.Dirichlet(1), initial=0, t_end=3600)
    """

    domain: Any
    equation: Equation
    conditions: Any = None
    _: KW_ONLY
    at_infinity: Any = 0
    initial: Any = None
    t_end: float | None = None
    symmetry: Any = None

    def __post_init__(self) -> None:
        assign(self, domain=with_symmetry(as_domain(self.domain), self.symmetry))
        if not isinstance(self.equation, Equation):
            hint = f" {SCALAR_ONLY}" * isinstance(self.equation, list | tuple)
            raise ProblemError(
                f"The equation must be one such as dd.Elliptic(), but is {self.equation!r}.{hint}"
            )
        self._check_time()
        self._check_values()
        self._check_places()
        self._check_order()

    @property
    def dim(self) -> int:
        return self.domain.dim

    @cached_property
    def _follow(self) -> Callable[[Data], Data]:
        return Follower(self.domain.box)

    @cached_property
    def coefficients(self) -> Coefficients:
        """With a symmetry, the point sources go from the axis outwards."""
        own = self.equation.coefficients(self.dim).rebuilt(self._follow)
        if self.symmetry is None:
            return own
        return replace(own, points=tuple(sorted(own.points, key=lambda p: p.position[0])))

    @cached_property
    def limit(self) -> tuple[Data, str | None]:
        background, unknown = as_limit(self.at_infinity, self.dim)
        return self._follow(background), unknown

    @cached_property
    def start(self) -> Data | None:
        if self.initial is None:
            return None
        return self._follow(as_data(self.initial, "initial", self.dim))

    @cached_property
    def boundary(self) -> dict[str, Condition]:
        names = self.domain.names
        given = {} if self.conditions is None else self.conditions
        if not isinstance(given, Mapping):
            as_condition(given, "the boundary", self.dim)
            given = dict.fromkeys(names, given)
        for name in given:
            require_name(name, names)
        given = {**given, **dict.fromkeys(_covered_names(self.domain), Neumann(0))}
        given[AXIS] = Dirichlet(0) if self.domain.order else Neumann(0)
        if missing := [name for name in names if name not in given]:
            listed = (repr(name) for name in names if name != AXIS)
            raise ProblemError(
                f"There is no condition on {', '.join(map(repr, missing))}. The boundaries are "
                f"{', '.join(listed)}; give each one, as in "
                f"{{{missing[0]!r}: dd.Dirichlet(0)}}, or give one condition for all."
            )
        return {n: as_condition(given[n], n, self.dim).rebuilt(self._follow) for n in names}

    @cached_property
    def totals(self) -> dict[str, Data]:
        """The flux through each floating boundary."""
        return {name: c.total for name, c in self.boundary.items() if c.total is not None}

    @cached_property
    def geometry(self) -> MaterialGeometry:
        """The domain, and the shapes in which any data in its volume differs.

        On a line, a point source is a jump of the flux, and so an interface. In the plane, a sheet
        has a material of its own on one side.
        """
        groups = shape_groups(self.volume_data)
        if self.dim == 1 and self.coefficients.points:
            places = sorted({float(point.position[0]) for point in self.coefficients.points})
            places = [place for place in places if place or self.symmetry is None]
            groups += (tuple(Box(-np.inf, place) for place in places),)
        return MaterialGeometry(self.domain, groups + self._beside_sheets)

    @property
    def _beside_sheets(self) -> tuple[tuple[Shape, ...], ...]:
        return tuple((sheet.beside,) for sheet in self._sheets if self.dim == 2)

    @property
    def _sheets(self) -> list[Sheet]:
        return [hole for hole in self.domain.holes if isinstance(hole, Sheet)]

    @property
    def volume_data(self) -> list[Data]:
        start = [] if self.start is None else [self.start]
        return [*self.coefficients.data.values(), *start, self.limit[0]]

    @property
    def boundary_data(self) -> list[Data]:
        return [data for condition in self.boundary.values() for data in condition.data]

    @property
    def amounts(self) -> list[Data]:
        """What is given as one number at each time: point sources, and then floating fluxes."""
        return [*(point.strength for point in self.coefficients.points), *self.totals.values()]

    @property
    def places_of_amounts(self) -> list[Array]:
        places = [point.position for point in self.coefficients.points]
        return places + [np.zeros(self.dim)] * len(self.totals)

    def amounts_at(self, times: Array) -> Array:
        """Their values, with a last axis of times. A steady problem takes any time."""
        values = []
        for amount, place in zip(self.amounts, self.places_of_amounts, strict=True):
            x = np.repeat(place[:, None], len(times), axis=1)
            values.append(amount(x if self.t_end is None else np.vstack([x, times])))
        return np.reshape(values, (len(values), len(times)))

    def all_data(self) -> list[Data]:
        return self.volume_data + self.boundary_data + self.amounts

    def with_time(self, x: Array, fraction: Array | float = 0.0) -> Array:
        """Points in space, at that fraction of the interval if the problem has one."""
        return x if self.t_end is None else np.vstack([x, self.t_end * (fraction + 0 * x[0])])

    def _check_time(self) -> None:
        kind = type(self.equation).__name__
        if self.t_end is not None:
            assign(self, t_end=positive(self.t_end, "t_end"))
        if isinstance(self.initial, list | tuple) and len(self.initial) == 2:
            raise ProblemError(
                f"initial must be a single value, but has 2 entries. {NO_WAVES_IN_TIME} "
                + SCALAR_ONLY
            )
        hint = f" {NO_WAVES_IN_TIME}" * self.coefficients.radiating
        if self.coefficients.mass:
            if (self.initial is None) != (self.t_end is None):
                raise ProblemError(f"{kind} needs both initial= and t_end=, but got only one.")
        elif self.initial is not None or self.t_end is not None:
            raise ProblemError(
                f"{kind} has no time derivative. Drop initial= and t_end=, or use Heat or "
                f"Schrodinger.{hint}"
            )
        elif any(data.timed for data in self.all_data()):
            raise ProblemError(
                f"Some data depends on t, but {kind} has no time. Fix a value for t.{hint}"
            )

    def _check_places(self) -> None:
        for position, _ in self.coefficients.points:
            if not self.domain.touches(position[:, None])[0]:
                raise ProblemError(
                    f"The point source at {show(position)} is outside the domain, or in a hole. "
                    "Move it into the domain, or onto a Neumann boundary."
                )
        if self.domain.outer.thin or any(shape.thin for shape in self.geometry.materials):
            raise ProblemError("A Sheet has no inside. Subtract it from a domain, like a hole.")
        for name in self.domain.names if self._sheets else ():
            on_sheet = any(body.thin for body in self.domain.bodies(name))
            takes_flux = self.boundary[name].alpha is not None
            if on_sheet and takes_flux and name not in _covered_names(self.domain):
                raise ProblemError(
                    f"'{name}' is on a Sheet, which takes Dirichlet or Floating only. For an "
                    "insulating plate, subtract a thin Box."
                )
        for name in self.totals:
            if self.dim > 1 and not self.domain.is_bounded(name):
                raise ProblemError(
                    f"'{name}' reaches infinity, where u is given, so it cannot float. Use "
                    "Dirichlet there, or name a bounded part of it with with_boundaries."
                )

    def _check_order(self) -> None:
        if not self.domain.order:
            return
        harmonic = f"With order {self.domain.order}, the field changes its sign around the axis"
        if self.coefficients.reaction is not None:
            raise ProblemError(f"{harmonic}, which a reaction would not keep. Use order 0, or 3D.")
        if self.totals:
            raise ProblemError(f"{harmonic}, so a floating conductor is at 0. Use Dirichlet(0).")
        if any(point.position[0] == 0 for point in self.coefficients.points):
            raise ProblemError(f"{harmonic}, so a point source on it is none. Move it off x = 0.")

    def _check_values(self) -> None:
        """Call all data once, so that a wrong shape or sign shows now."""
        box, rng = self.domain.box, np.random.default_rng(0)
        near_field = self.geometry.near_field or NearField(
            np.clip(np.zeros(self.dim), *box.bounds), 1.0
        )
        mapping = Compactification.around(box.lo, box.hi, near_field)
        x = Spread(1).transform(lattice(64, self.dim, rng), mapping)
        x = x[:, self.domain.contains(x) & (mapping.logical(x)[-1] > 0.1)]
        if not x.shape[1]:
            rims = [
                c.x for s in self.domain.shapes for c in self.geometry.probe(s, near_field, 256)
            ]
            if not rims:
                raise ProblemError("The domain is empty: its holes cover all of it. Shrink them.")
            x = np.hstack(rims)[:, :64]
        x = self.with_time(x)
        for data in self.volume_data:
            data(x)
        for data in self.boundary_data:
            data(x, np.ones((self.dim, x.shape[1])))
        beta = self.coefficients.beta(x)
        if not beta.any():
            raise _not_elliptic(beta, x, 0)
        require_elliptic(beta, x)


def _arguments(problem: Problem) -> dict[str, Any]:
    return {entry.name: getattr(problem, entry.name) for entry in fields(problem)}


class Unfollowed(Problem):
    """A problem whose formulas stay whole, for methods in which the user sets all regions."""

    @staticmethod
    def of(problem: Problem) -> Problem:
        return Unfollowed(**_arguments(problem))

    @cached_property
    def _follow(self) -> Callable[[Data], Data]:
        return lambda data: data


def _bears(shape: Shape, sheet: Sheet) -> bool:
    """Whether the sheet lies in a face of an unbounded box."""
    lo, hi = sheet.bounds
    walls = shape.walls if isinstance(shape, Box) and not shape.bounded else ()
    return any(lo[axis] == position == hi[axis] for axis, _, position, _ in walls)


class FreeSheets(Problem):
    """A problem in the plane whose sheets carry charge, and so need no material beside them."""

    @staticmethod
    def of(problem: Problem) -> Problem | None:
        """None unless it has sheets, which meet nothing but the walls, or lie on a layer."""
        if problem.dim != 2 or problem.t_end or not problem.geometry.sheets:
            return None
        free = FreeSheets(**_arguments(problem))
        for sheet in free._sheets:
            start, end, middle = sheet.facets
            reach = sheet.slack() * (end - start) / np.linalg.norm(end - start, axis=0)
            across = np.array([-reach[1], reach[0]])
            lines = (
                np.hstack([start - reach, middle - across]),
                np.hstack([end + reach, middle + across]),
            )
            others = (s for s in free.geometry.cutters if s is not sheet and not _bears(s, sheet))
            if any(len(shape.cross(*lines).segment) for shape in others):
                return None
        return free

    @property
    def _beside_sheets(self) -> tuple[tuple[Shape, ...], ...]:
        return ()
