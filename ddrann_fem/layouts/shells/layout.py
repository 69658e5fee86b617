"""Shells with their networks and points, and how they are refined."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from math import factorial
from typing import Any

import numpy as np

from ...assembly.batches import Errors, PointBatch, Subnet, Weights, largest_error
from ...core import Array, lattice
from ...geometry.ellipsoids import Ellipsoid
from ...geometry.partition import ShapePartition
from ...methods.plan import Plan
from ...networks.jets import IDENTITY
from ...networks.shells import ShellNetwork
from ...networks.waves import Waves
from ..base import Layout, LayoutKind, Request
from .onion import Onion, Shell
from .tuning import SHELL_TUNING


class ShellLayout(Layout):
    separable = True
    most_unknowns = SHELL_TUNING.most_unknowns

    def __init__(self, onion: Onion, shells: list[Shell], width: int) -> None:
        """`width` is the number of radial features."""
        self.onion = onion
        self.shells = shells
        # If so few harmonics were enough, the angles are not what a failure comes from.
        self.last_resort = max(shell.degree for shell in shells) < SHELL_TUNING.telling_degree
        if onion.request.problem.coefficients.radiating and not shells[0].lo:
            self.caution = SHELL_TUNING.focus_caution
        self.rng = np.random.default_rng(onion.request.seed)
        self.waves = Waves.draw(width, 1, _bandwidth(width, onion.request.tol), self.rng)
        self.networks = [self._network(shell) for shell in shells]
        geometry = onion.request.problem.geometry
        middles = np.hstack([network.radius_at(np.zeros(1)) for network in self.networks])
        labels = geometry.material(self._points(np.eye(3)[:, :1], middles))
        self.subnets = list(map(Subnet, self.networks, labels.tolist()))
        self.fit = list(self._batches(0.5))
        self.fresh = list(self._batches(SHELL_TUNING.fresh_inset))

    def _network(self, shell: Shell) -> ShellNetwork:
        onion = self.onion
        k = onion.request.analysis.infinity.wavenumber.real * onion.body.semi_axes.max()
        outgoing = float(k) * (shell.lo >= onion.sizes[-1])
        return ShellNetwork(
            onion.body.center, onion.transform, shell[:2], shell.degree, self.waves, outgoing
        )

    def _points(self, directions: Array, radii: Array) -> Array:
        body = self.onion.body
        return body.center[:, None] + (body.rotation * body.semi_axes) @ (directions * radii)

    def _directions(self, degree: int) -> Array:
        count = round(SHELL_TUNING.angular_points * (degree + 2) ** 2)
        height, turn = lattice(count, 2, self.rng)
        ring = 2 * np.sqrt(height * (1 - height))
        angle = 2 * np.pi * turn
        return np.array([ring * np.cos(angle), ring * np.sin(angle), 2 * height - 1])

    def _on_face(self, radius: float, degree: int) -> tuple[Array, Array]:
        """Points, and normals towards the centre."""
        directions = self._directions(degree)
        normal = -self.onion.transform.T @ directions
        return self._points(directions, np.array(radius)), normal / np.linalg.norm(normal, axis=0)

    def _batches(self, inset: float) -> Iterator[PointBatch]:
        count = round(SHELL_TUNING.radial_points * self.waves.width)
        nodes = -np.cos(np.pi * (np.arange(count) + inset) / (count - 1 + 2 * inset))
        for network, subnet in zip(self.networks, self.subnets, strict=True):
            radii = network.radius_at(nodes)
            x = np.hstack([self._points(self._directions(network.degree), r) for r in radii])
            yield PointBatch("equation", (subnet,), x)
        for (a, inner), (b, outer) in pairwise(zip(self.shells, self.subnets, strict=True)):
            yield PointBatch(
                "interface", (outer, inner), *self._on_face(a.hi, max(a.degree, b.degree))
            )
        for name in self.onion.request.problem.domain.names:
            x, normal = self._on_face(1.0, self.shells[0].degree)
            yield PointBatch("boundary", (self.subnets[0],), x, normal, name)

    def partition(self) -> ShapePartition:
        body = self.onion.body
        shapes = tuple(
            Ellipsoid(body.center, body.semi_axes * shell.hi, body.rotation)
            for shell in self.shells[:-1]
        )
        labels = np.array([subnet.label for subnet in self.subnets])
        geometry = self.onion.request.problem.geometry
        return ShapePartition(geometry, np.arange(len(labels)), labels, shapes)

    def settings(self, tol: float) -> dict[str, Any]:
        values = {"shells": np.array(self.shells), "width": self.waves.width}
        return {"plan": Plan(SHELLS.name, 3, tol, values)}

    def refined(self, errors: Errors, target: float, weights: Weights) -> ShellLayout | None:
        """More harmonics or two halves, wherever a spectrum has not decayed.

        Residuals would mislead: least squares leaves the misfit of a shell to its neighbours.
        """
        tuning = SHELL_TUNING
        tails = np.array(list(map(self._tails, self.networks, (weights[s] for s in self.subnets))))
        shares = largest_error(errors) * tails / max(tails.max(), 1e-300)
        least = np.clip(target / shares.max(), tuning.pollution_share, tuning.dominant)
        rough = shares >= least * shares.max()
        shells = []
        for shell, error, (angular, radial) in zip(self.shells, shares[:, 0], rough, strict=True):
            if angular:
                shell = shell._replace(degree=_raised(shell.degree, error, target))
            divisible = shell.hi - shell.lo > tuning.thinnest * shell.lo
            shells += shell.halves() if radial and divisible else [shell]
        if shells == self.shells or max(shell.degree for shell in shells) > tuning.most_degree:
            return None
        return ShellLayout(self.onion, shells, self.waves.width)

    def _tails(self, network: ShellNetwork, weights: Array) -> tuple[float, float]:
        """What the last two degrees and the last two radial modes each add to a scaled residual."""
        count = self.waves.width
        angles = np.pi * (np.arange(count) + 0.5) / count
        radial = self.waves.matrix(np.cos(angles)[None], IDENTITY)
        profiles = radial @ weights.reshape(-1, count, weights.shape[1])
        modes = np.cos(np.outer([count - 2, count - 1], angles)) * 2 / count
        degree = network.degree
        return (
            np.abs(profiles[(degree - 1) ** 2 :]).max(),
            np.abs(modes @ profiles).max() * (count * network.radial_stretch / (degree + 1)) ** 2,
        )


def _bandwidth(width: int, tol: float) -> float:
    """The highest frequency at which so many waves still fit a constant to far below `tol`."""
    return 2 * (SHELL_TUNING.floor_share * tol * factorial(width) / 2) ** (1 / width)


def _raised(degree: int, error: float, target: float) -> int:
    """A step towards the degree that meets the target, or that degree if it is out of reach."""
    tuning = SHELL_TUNING
    wanted = degree * np.log(target) / np.log(min(error, 0.5))  # if it fell from 1 at a steady rate
    if degree >= tuning.telling_degree and wanted > tuning.hopeless * tuning.most_degree:
        return round(wanted)
    step = np.clip(wanted - degree, tuning.shortest_step * degree, tuning.longest_step * degree)
    return degree + max(2, round(step))


def _layout(onion: Onion, shells: list[Shell], width: int) -> ShellLayout | None:
    feasible = max(shell.degree for shell in shells) <= SHELL_TUNING.most_degree
    unknowns = width * sum((shell.degree + 1) ** 2 for shell in shells)
    if not feasible or unknowns > SHELL_TUNING.most_unknowns:
        return None
    return ShellLayout(onion, shells, width)


def _candidates(request: Request) -> Iterator[Layout]:
    if (onion := Onion.of(request)) is None:
        return
    digits = -np.log10(request.tol)
    width = 2 * round((SHELL_TUNING.waves + SHELL_TUNING.waves_per_digit * digits) / 2)
    if layout := _layout(onion, onion.first_shells(), width):
        yield layout


def _from_plan(request: Request, plan: Plan) -> Layout | None:
    """The plan's shells, if they end on this problem's surfaces."""
    shells = [Shell(lo, hi, int(degree)) for lo, hi, degree in plan.values["shells"].tolist()]
    onion = Onion.of(request)
    if onion is None or shells[0].lo != bool(request.problem.domain.holes):
        return None
    if not set(onion.sizes) <= {shell.lo for shell in shells}:
        return None
    return _layout(onion, onion.resolving(shells), plan.values["width"])


SHELLS = LayoutKind("shells", _candidates, _from_plan)
