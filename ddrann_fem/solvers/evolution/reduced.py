"""m·u_t + Au = f on one grid, projected on a space of solutions of (A + s)U = data.

Each new shift s is where the space so far is worst. The eigenvectors of the projection then leave
one scalar equation each.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...assembly.grid.iteration import Inverse, NoHeadway
from ...assembly.grid.system import GridSystem
from ...budget import allows
from ...core import Array
from ...solution.field import Timeline
from ..heat.modes import mode_steps
from ..time_series import scheme
from .tuning import EVOLUTION_TUNING


class Start(NamedTuple):
    """Free amplitudes: the initial value, and a load for each amplitude of the `forcing`.

    `lifts` has the Dirichlet data that goes with each. The first amplitude is 1.
    """

    initial: Array
    loads: list[Array]
    lifts: list[Array | None]
    forcing: Timeline


class Motion(NamedTuple):
    """u = Σ timeline(t)·shapes, which are weights of the grid, with a relative `error`."""

    shapes: Array
    timeline: Timeline
    error: float


class Space:
    """Orthonormal vectors in rows, the operator's matrix on them, and some weights of each."""

    def __init__(self, system: GridSystem, dtype: np.dtype) -> None:
        self.system = system
        tuning = EVOLUTION_TUNING
        each = dtype.itemsize * system.diagonal.size * (2 - system.symmetric)
        self.most = int(min(tuning.most_vectors, tuning.most_bytes / each))
        if not allows("memory", self.most * each):
            raise NoHeadway
        self._rows = np.empty((self.most, system.diagonal.size), dtype)
        self._images = None if system.symmetric else np.empty_like(self._rows)
        self._matrix = np.zeros((self.most, self.most), dtype)
        count = int(np.prod([len(own.weights) for own in system.modes]))
        self._picks = np.random.default_rng(0).integers(count, size=tuning.probes)
        self.probes: list[Array] = []

    @property
    def size(self) -> int:
        return len(self.probes)

    @property
    def rows(self) -> Array:
        return self._rows[: self.size]

    @property
    def matrix(self) -> Array:
        return self._matrix[: self.size, : self.size]

    def coordinates(self, amplitudes: Array) -> Array:
        return (self.rows @ amplitudes.ravel().conj()).conj()

    def probed(self, amplitudes: Array) -> Array:
        return self.system.weights(amplitudes).ravel()[self._picks]

    def add(self, amplitudes: Array) -> Array | None:
        """The part that is new, if there is one."""
        vector = amplitudes.ravel()
        length = np.linalg.norm(vector)
        for _ in range(2):  # one pass leaves small directions unorthogonal
            vector = vector - self.coordinates(vector) @ self.rows
        if (left := np.linalg.norm(vector)) <= EVOLUTION_TUNING.dependent * length:
            return None
        if (n := self.size) == self.most:
            raise NoHeadway
        self._rows[n] = vector / left
        new = self._rows[n].reshape(amplitudes.shape)
        self.probes.append(self.probed(new))
        image = self.system(new).ravel()
        self._matrix[: n + 1, n] = self.coordinates(image)
        if self._images is None:
            self._matrix[n, :n] = self._matrix[:n, n].conj()
        else:
            self._images[n] = image
            self._matrix[n, :n] = self._images[:n] @ self._rows[n].conj()
        return new


class Reduced(NamedTuple):
    """The coordinates in a space, and last the forcing; the energies of its eigenvectors, with the
    largest share that each has of u; and the error from those that are too fast to follow.
    """

    timeline: Timeline
    energies: Array
    shares: Array
    lost: float


@dataclass(eq=False)
class ReducedModel:
    """Modes grow at most at the rate `growth`. `times` are those at which u is judged.

    The error of the grid in the initial value is `noise`, which waves carry on for ever.
    """

    system: GridSystem
    start: Start
    mass: complex
    growth: float
    times: Array
    tol: float
    noise: float

    def __post_init__(self) -> None:
        system = self.system
        initial, loads, lifts, forcing = self.start
        dtype = np.result_type(system.dtype, self.mass, initial, forcing.series, *loads)
        self.space = Space(system, dtype)
        none = np.zeros(EVOLUTION_TUNING.probes)
        self.lift_probes = [none if lift is None else self.space.probed(lift) for lift in lifts]
        self.end = float(forcing.breaks[-1])
        self.shifts: list[complex] = []

    def motion(self) -> Motion:
        """Grow the space until u stops changing."""
        tuning = EVOLUTION_TUNING
        space = self.space
        first = Inverse(self.system, self.growth + self._least_shift())
        solved = (
            first(load, tuning.solve_share * self.tol) for load in self.start.loads if load.any()
        )
        fronts = [
            new for own in (self.start.initial, *solved) if (new := space.add(own)) is not None
        ]
        if not fronts:
            raise NoHeadway
        before = None
        goal = tuning.first_vectors * len(fronts)
        while True:
            reduced = self._integrate()
            values = reduced.timeline(self.times) @ self._probes
            scale = max(float(np.abs(values).max()), 1e-300)
            change = np.inf if before is None else float(np.abs(values - before).max()) / scale
            if change < self._settled or not fronts:
                return self._compressed(
                    reduced.timeline, scale, (change if fronts else 0) + reduced.lost
                )
            before = values
            while fronts and space.size < goal:
                inverse = Inverse(self.system, self._next_shift(reduced, len(fronts)))
                solved = (inverse(own, tuning.solve_share * self.tol) for own in fronts)
                fronts = [new for own in solved if (new := space.add(own)) is not None]
            goal = int(tuning.vector_growth * space.size) + 2 * len(fronts)

    @property
    def _settled(self) -> float:
        return max(EVOLUTION_TUNING.settled_share * self.tol, self.noise)

    @property
    def _probes(self) -> Array:
        return np.array([*self.space.probes, *self.lift_probes])

    @property
    def _waves(self) -> bool:
        return bool(complex(self.mass).imag)

    def _least_shift(self) -> complex:
        tuning = EVOLUTION_TUNING
        return self.mass * (tuning.damping if self._waves else tuning.slowest) / self.end

    def _next_shift(self, reduced: Reduced, width: int) -> complex:
        """All residuals of a Krylov space are parallel, with the sizes ∏(s − sₖ) / ∏(s + θₖ)."""
        tuning = EVOLUTION_TUNING
        matrix = self.space.matrix
        energies = (
            np.linalg.eigvalsh(matrix) if self.system.symmetric else np.linalg.eigvals(matrix)
        )
        least = self._least_shift()
        if self._waves:
            alive = reduced.energies.real[reduced.shares > self._settled]
            spread = np.ptp(alive) if len(alive) else 0.0
            damping = abs(least) + self.growth + tuning.damping_share * spread
            lowest = alive.min() if len(alive) else 0.0
            candidates = (
                self.mass * damping - lowest - spread * np.linspace(0, 1, tuning.candidates)
            )
        else:
            fastest = max(np.abs(energies).max(), 2 * abs(least))
            candidates = self.growth + np.geomspace(abs(least), fastest, tuning.candidates)
        zeros = np.log(np.abs(candidates[:, None] - np.array(self.shifts)) + 1e-300).sum(1)
        poles = np.log(np.abs(candidates[:, None] + energies)).sum(1)
        self.shifts.append(candidates[np.argmax(width * zeros - poles)])
        return self.shifts[-1]

    def _integrate(self) -> Reduced:
        tuning = EVOLUTION_TUNING
        space = self.space
        if self.system.symmetric:
            energies, vectors = np.linalg.eigh(space.matrix)
        else:
            energies, vectors = np.linalg.eig(space.matrix)
            if np.linalg.cond(vectors) > tuning.most_condition:
                raise NoHeadway
        data = np.array([space.coordinates(own) for own in (self.start.initial, *self.start.loads)])
        initial, *loads = np.linalg.solve(vectors, data.T).T
        rates = energies / self.mass + 0j
        pushes = np.transpose(loads) / self.mass + 0j
        pushes[:, 0] -= rates * initial  # u is its initial value, plus the response to this

        # How much of u each mode can be, from its height and the time for which it responds.
        heights = np.abs(vectors.T @ np.array(space.probes)).max(1)
        strengths = np.abs(self.start.forcing.series).sum(1).max(0)
        forces = heights * (np.abs(pushes) @ strengths)
        shares = forces / np.maximum(np.abs(rates), 1 / self.end)
        size = max(shares.max(), (heights * np.abs(initial)).max(), 1e-300)
        followed = np.abs(rates.imag) * self.end < tuning.most_phase
        followed[np.abs(rates).argmin()] = True
        accuracy = tuning.step_share * self.tol
        scaling = (forces / size).clip(1e-300)
        breaks = [0.0]
        series = []
        for times, values in mode_steps(self.start.forcing, rates, scaling, followed, accuracy):
            modes = initial + (values[:, :-1] * (pushes / scaling[:, None])).sum(2)
            series.append(scheme()[2] @ np.hstack([modes @ vectors.T, values[:, -1]]))
            breaks.append(times[-1])
        table = np.array(series) if np.iscomplexobj(space.rows) else np.real(series)
        return Reduced(
            Timeline(np.array(breaks), table),
            energies,
            shares / size,
            float(shares[~followed].sum() / size),
        )

    def _compressed(self, timeline: Timeline, scale: float, error: float) -> Motion:
        """With as few shapes as keep u on the probes."""
        series = timeline.series.reshape(-1, timeline.series.shape[2])
        unitary, triangle = np.linalg.qr(self._probes.T)
        left, sizes, right = np.linalg.svd(series @ triangle.T, full_matrices=False)
        peaks = np.abs(left.reshape(*timeline.series.shape[:2], -1)).sum(1).max(0)
        peaks *= sizes * np.abs(right @ unitary.T).max(1)
        dropped = np.cumsum(peaks[::-1])[::-1]
        count = max(1, int((dropped > EVOLUTION_TUNING.drop_share * self.tol * scale).sum()))
        left = left[:, :count]
        shapes = np.array([self._weights(mixing) for mixing in left.conj().T @ series])
        amplitudes = left.reshape(*timeline.series.shape[:2], -1)
        return Motion(shapes, Timeline(timeline.breaks, amplitudes), error)

    def _weights(self, mixing: Array) -> Array:
        """Those of a sum of the space's vectors, and then of the Dirichlet data."""
        system = self.system
        free, given = np.split(mixing, [self.space.size])
        pairs = zip(given, self.start.lifts, strict=True)
        lifts = [amount * lift for amount, lift in pairs if lift is not None]
        amplitudes = (free @ self.space.rows).reshape(system.shape)
        lift = sum(lifts[1:], lifts[0]) if lifts else None
        return system.weights(system.with_walls(amplitudes, lift))
