"""What the walls of a domain do far away."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
import scipy.linalg

from ..core import Array
from ..errors import ProblemError
from ..geometry.shapes import Wall
from ..geometry.symmetry import Symmetry
from ..problem.conditions import Condition
from .local import by_material, local_coefficients
from .pointwise import PointwiseProblem

FAR = 1e5  # near-field lengths at which a problem counts as being at infinity
SCREENING = 0.1  # lower-order terms screen if they are this share of β/r² at that distance
FEEBLE_WALL = 1e-4  # αr/β at that distance, below which a Robin wall counts as insulating
PIPE_CELLS = 2000  # they give the cutoff of a pipe to six digits


def open_walls(pointwise: PointwiseProblem) -> list[Wall]:
    box = pointwise.problem.domain.box
    return [wall for wall in box.walls if set(box.open_axes) - {wall[0]}]


def _far_conditions(pointwise: PointwiseProblem, wall: Wall) -> list[tuple[str, Condition]]:
    """The boundaries of which a wall consists far away."""
    problem = pointwise.problem
    axis, _, position, own = wall
    names = [own]
    if problem.domain.parts and (x := pointwise.far_points(FAR)).shape[1]:
        x[axis] = position
        names = [name for name, _ in problem.domain.named(problem.domain.box, own, x)]
    return [(name, problem.boundary[name]) for name in names]


def _far_alphas(pointwise: PointwiseProblem, wall: Wall) -> Iterator[tuple[str, Array, Array]]:
    """For each Robin boundary on a wall: its name, far points, and α there."""
    problem = pointwise.problem
    axis, sign, position, own = wall
    x = pointwise.far_points(FAR)
    x[axis] = position
    x = x[:, problem.domain.contains(x)]
    for name, index in problem.domain.named(problem.domain.box, own, x):
        normal = sign * np.eye(problem.dim)[:, axis, None] + 0 * x[:, index]
        y = problem.with_time(x[:, index])
        robin = pointwise.wall_operator(name, y, normal)
        if robin is not None and robin.value is not None:
            yield name, y, robin.value


def cutoff(pointwise: PointwiseProblem) -> float:
    """The lowest eigenvalue of −Δ across a strip, counting a Robin wall as a Neumann one."""
    box, total = pointwise.problem.domain.box, 0.0
    if box is not pointwise.problem.domain.outer:
        return total
    for j in set(range(pointwise.dim)) - set(box.open_axes):
        walls = (_far_conditions(pointwise, wall) for wall in box.walls if wall[0] == j)
        fixed = tuple(all(condition.fixed for _, condition in wall) for wall in walls)
        if j == 0 and (symmetry := pointwise.problem.domain.symmetry):
            total += _pipe_cutoff(symmetry, box.lo[0], box.hi[0], fixed)
        else:
            total += (sum(fixed) * np.pi / 2 / (box.hi[j] - box.lo[j])) ** 2
    return total


@lru_cache(maxsize=16)
def _pipe_cutoff(symmetry: Symmetry, inner: float, outer: float, fixed: tuple[bool, ...]) -> float:
    """The same across a round pipe or an annulus, by finite volumes."""
    if not (any(fixed) or symmetry.order):
        return 0.0
    faces, step = np.linspace(inner, outer, PIPE_CELLS + 1, retstep=True)
    middles = (faces[1:] + faces[:-1]) / 2
    links = symmetry.measure(faces) / step**2
    links[[0, -1]] *= 2 * np.array(fixed)
    masses = symmetry.measure(middles)
    diagonal = (links[1:] + links[:-1]) / masses + symmetry.barrier / middles**2
    beside = -links[1:-1] / np.sqrt(masses[1:] * masses[:-1])
    return float(scipy.linalg.eigvalsh_tridiagonal(diagonal, beside, "i", (0, 0))[0])


def held_by_a_boundary(pointwise: PointwiseProblem) -> bool:
    """Whether a Dirichlet boundary reaches infinity, or a Robin one whose α lasts."""
    problem = pointwise.problem
    for wall in open_walls(pointwise):
        if any(condition.fixed for _, condition in _far_conditions(pointwise, wall)):
            return True
        for _, x, alpha in _far_alphas(pointwise, wall):
            beta = np.abs(local_coefficients(pointwise, x)[0])
            if (np.abs(alpha) * FAR * pointwise.near_field.length > FEEBLE_WALL * beta).any():
                return True
    holes = [hole for hole in problem.domain.holes if not hole.bounded and problem.dim > 1]
    parts = (part for hole in holes for part in problem.domain.parts_of(hole))
    names = [name for hole in holes for name in hole.names]
    names += [part.name for part in parts if not part.shape.bounded]
    return any(not problem.boundary[name].insulating for name in names)


def refuse_surface_waves(pointwise: PointwiseProblem) -> None:
    """A Robin wall with α < 0 binds a mode, which travels along it unless γ or a bed stops it."""
    weakest = SCREENING / (FAR * pointwise.near_field.length)
    for wall in open_walls(pointwise):
        for name, x, alpha in _far_alphas(pointwise, wall):
            beta, speed, gamma = local_coefficients(pointwise, x)
            undamped = (alpha.imag == 0) & (gamma.imag == 0) & (speed == 0)
            holding = _holding_rate(pointwise, wall, np.sqrt((gamma / beta).real.clip(0)))
            if (undamped & (-alpha.real / np.abs(beta) > holding + weakest)).any():
                raise ProblemError(
                    f"The Robin condition on '{name}' has alpha < 0 out to infinity, so it carries "
                    "free-surface waves, which never decay. They are not supported. For cooling or "
                    "absorption alpha is positive: the condition is β∇u·n + alpha·u = g."
                )


def _holding_rate(pointwise: PointwiseProblem, wall: Wall, kappa: Array) -> Array:
    """∂u/∂n over u at a wall, for the solution that is uniform along it."""
    box = pointwise.problem.domain.box
    opposite = [other for other in box.walls if other[0] == wall[0] and other != wall]
    if not opposite:
        return kappa
    depth = abs(opposite[0][2] - wall[2])
    phase = (kappa * depth).clip(1e-8)
    insulated = all(c.insulating for _, c in _far_conditions(pointwise, opposite[0]))
    return phase / depth * np.tanh(phase) ** (1 if insulated else -1)


def wall_signal(pointwise: PointwiseProblem, wall: Wall) -> Callable[[Array], Array]:
    """The data of a wall, less that of u∞, where points project on it."""
    axis, sign, position, own = wall
    domain = pointwise.problem.domain

    def signal(x: Array) -> Array:
        x, normal = x.copy(), np.zeros((pointwise.dim, x.shape[1]))
        x[axis], normal[axis] = position, sign
        visible = np.flatnonzero(domain.contains(x[: pointwise.dim]))
        values = np.zeros(x.shape[1], complex)
        for name, index in domain.named(domain.box, own, x[:, visible]):

            def given(y: Array, label: int, name: str = name) -> Array:
                return pointwise.condition_value(name, y, normal[:, : y.shape[1]], label)

            values[visible[index]] = by_material(pointwise, x[:, visible[index]], given)
        return values

    return signal
