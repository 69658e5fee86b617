"""Fit the singular part of a point source, for any coefficients.

Near the source, u is the fundamental solution of −Δ times a smooth function, plus a smooth rest.
On a surface a second singular factor comes in. The smooth functions are fitted as polynomials.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..analysis.corners import clear_run
from ..analysis.local import local_coefficients
from ..analysis.pointwise import PointwiseProblem
from ..analysis.sites import SourceSite
from ..core import Array
from ..networks.base import Network
from ..networks.jets import IDENTITY, Operator
from ..networks.mapped import Affine
from ..networks.parametrix import WINDOW_END, Parametrix, ParametrixTerms, monomials


@dataclass(frozen=True)
class ParametrixTuning:
    degree: int = 6
    points: int = 3  # in each material and on the surface, for each monomial and factor
    innermost: float = 1e-3  # of the window: where the fitted points start
    variation: float = 0.4  # the most that β changes in the window, as a share of itself
    lower_order: float = 1.0  # and the most that γρ²/β, bρ/β and αρ/β may be
    good_fit: float = 1e-3  # of the leading term; a narrower window is tried if the fit is worse,
    gain: float = 0.2  # and taken if it leaves at most this share, so that it shows smooth data
    most_halvings: int = 40
    cutoff: float = 1e-11  # of the singular values


PARAMETRIX_TUNING = ParametrixTuning()


class LocalFit(NamedTuple):
    """A network for each material, their `window`, and the residual against the leading term."""

    networks: dict[int, Network]
    window: float
    misfit: float


def fit_parametrix(pointwise: PointwiseProblem, site: SourceSite, shift: complex) -> LocalFit:
    """With the widest window in which the coefficients are nearly polynomials.

    Its networks are 1/r or −ln r at the source, where r is measured in windows.
    """
    tuning = PARAMETRIX_TUNING
    window = min(pointwise.near_field.length, _room_for_cuts(pointwise, site) / WINDOW_END)
    for _ in range(tuning.most_halvings):
        if _Surroundings(pointwise, site, shift, window).calm:
            break
        window /= 2
    fit = _Surroundings(pointwise, site, shift, window).fit()
    while fit.misfit > tuning.good_fit:
        narrower = _Surroundings(pointwise, site, shift, fit.window / 2).fit()
        if not narrower.misfit < tuning.gain * fit.misfit:
            break
        fit = narrower
    return fit


def _inward(site: SourceSite, label: int) -> Array:
    """The normal of the source's surface that points into a material."""
    assert site.contact is not None
    return site.contact.normal[:, 0] * (-1 if label == site.contact.labels[0] else 1)


def _room_for_cuts(pointwise: PointwiseProblem, site: SourceSite) -> float:
    """The second factor is singular on a ray behind the surface, which must stay out of sight."""
    rooms = [np.inf]
    for label in site.labels if site.contact else ():
        conormal = np.linalg.solve(site.transform @ site.transform, _inward(site, label))
        rooms.append(clear_run(pointwise, site.x, -conormal, label))
    return min(rooms) * np.linalg.eigvalsh(site.transform)[0]


@dataclass(frozen=True, eq=False)
class _Surroundings:
    """The problem within one window of a source."""

    pointwise: PointwiseProblem
    site: SourceSite
    shift: complex
    window: float

    @cached_property
    def powers(self) -> Array:
        return monomials(PARAMETRIX_TUNING.degree, self.pointwise.dim)

    @property
    def factors(self) -> int:
        return 2 if self.site.contact else 1

    def _scattered(self, seed: int) -> Array:
        """Points at all distances; most of them in the outer part, where polynomials differ."""
        tuning = PARAMETRIX_TUNING
        count = 2 * tuning.points * len(self.powers) * (self.factors + 1)
        units = np.random.default_rng(seed).normal(size=(self.pointwise.dim, count))
        radii = self.window * tuning.innermost ** (np.linspace(0, 1, count) ** 3)
        local = units / np.linalg.norm(units, axis=0) * radii
        return self.site.x[:, None] + np.linalg.solve(self.site.transform, local)

    @cached_property
    def inner(self) -> dict[int, Array]:
        x = self._scattered(0)
        labels = self.pointwise.problem.geometry.label(x)
        return {label: x[:, labels == label] for label in self.site.labels}

    @property
    def calm(self) -> bool:
        tuning = PARAMETRIX_TUNING
        pull = 0.0
        if (own := self.site.contact) and own.name is not None:
            robin = self.pointwise.wall_operator(own.name, own.x, own.normal)
            pull = 0.0 if robin is None else float(robin.size(1.0).max())
        for x in self.inner.values():
            if x.shape[1] < len(self.powers) * (self.factors + 1):
                return False
            beta, speed, gamma = local_coefficients(self.pointwise, x)
            lower = (np.abs(gamma + self.shift) * self.window + speed + pull) * self.window
            if np.abs(beta - beta[-1]).max() > tuning.variation * abs(beta[-1]):
                return False
            if lower.max() > tuning.lower_order * abs(beta[-1]):
                return False
        return True

    def _frame(self, label: int) -> Array:
        """To coordinates in windows, in which β is isotropic and the last axis points inwards."""
        transform = self.site.transform
        if self.site.contact is None:
            return transform / self.window
        normal = np.linalg.solve(transform, _inward(self.site, label))
        axes = np.linalg.svd(normal[None])[2][::-1]
        return axes * np.sign(axes[-1] @ normal) @ transform / self.window

    def _rows(self, label: int, x: Array, operator: Operator) -> tuple[Array, Array]:
        """An operator on the columns of all materials, and its size on a function of size r."""
        basis = ParametrixTerms(self.powers, self.factors)
        term = Affine(basis, self.site.x, self._frame(label)).term(x, operator)
        own = term()
        rows = np.zeros((len(own), len(self.site.labels), basis.width), own.dtype)
        rows[:, self.site.labels.index(label)] = own
        return rows.reshape(len(own), -1), term.strength * np.linalg.norm(term.x, axis=0)

    def _conditions(self) -> Iterator[tuple[Array, Array]]:
        pointwise = self.pointwise
        for label, x in self.inner.items():
            yield self._rows(
                label, x, pointwise.equation(x, label) + Operator(np.array([self.shift]))
            )
        if (own := self.site.contact) is None:
            return
        geometry = pointwise.problem.geometry
        chords = self._scattered(1), self._scattered(2)
        for _, (labels, name, x, normal, _) in geometry.contacts_along(*chords, self.window):
            if name != own.name or set(labels) != set(own.labels):
                continue
            if name is not None:
                yield self._rows(labels[0], x, pointwise.condition(name, x, normal, labels[0]))
                continue
            fluxes = [pointwise.flux(x, normal, label) for label in labels]
            for operators in (IDENTITY, IDENTITY), fluxes:
                first, second = map(self._rows, labels, (x, x), operators)
                yield first[0] - second[0], np.maximum(first[1], second[1])

    def fit(self) -> LocalFit:
        matrix = np.vstack([rows / size[:, None] for rows, size in self._conditions()])
        shape = len(self.site.labels), self.factors + 1, len(self.powers)
        coefficients = np.zeros(shape, matrix.dtype)
        coefficients[:, 0, 0] = 1
        free = coefficients == 0
        leading = matrix @ coefficients.ravel()
        coefficients[free] = np.linalg.lstsq(
            matrix[:, free.ravel()], -leading, PARAMETRIX_TUNING.cutoff
        )[0]
        networks: dict[int, Network] = {
            label: Affine(Parametrix(self.powers, own[:-1]), self.site.x, self._frame(label))
            for label, own in zip(self.site.labels, coefficients, strict=True)
        }
        return LocalFit(networks, self.window, float(np.abs(matrix @ coefficients.ravel()).max()))
