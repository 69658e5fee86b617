"""How a solution behaves far away, and whether the problem is well posed there."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core import Array
from ..errors import ProblemError
from .local import by_material, local_coefficients, reaction_at_background
from .pointwise import PointwiseProblem
from .walls import (
    FAR,
    SCREENING,
    cutoff,
    held_by_a_boundary,
    open_walls,
    refuse_surface_waves,
    wall_signal,
)

FARTHER = 1e8  # near-field lengths; data must be seen to decay between `FAR` and this
LONGEST_DECAY = 1e12  # near-field lengths; a slower decay is none
NEGLIGIBLE = 1e-7  # far data below this share of the near data is rounding


@dataclass(frozen=True)
class Infinity:
    """What the far networks must carry.

    `wavenumber` is that of outgoing waves. `screened` says that something other than spreading
    makes the solution decay. `limit` is a term that does not decay: "constant" or "log". If the
    user asked for decay, the term is `on_trial`: it makes the problem solvable, and its
    coefficient must come out as zero.
    """

    wavenumber: complex = 0
    screened: bool = True
    limit: str | None = None
    on_trial: bool = False
    unit: float = 1.0  # the logarithm is that of r / unit

    @property
    def logarithmic(self) -> bool:
        """Whether the solution really grows like ln r."""
        return self.limit == "log" and not self.on_trial


def read_infinity(pointwise: PointwiseProblem) -> Infinity:
    """Classify the far field, and raise `ProblemError` if the problem has no unique solution."""
    problem = pointwise.problem
    x = pointwise.far_points(FAR)
    if not x.shape[1]:
        if problem.limit[1]:
            raise ProblemError("The domain is bounded, so at_infinity has no meaning. Drop it.")
        if problem.t_end is None and _floats(pointwise):
            raise ProblemError(_FLOATING)
        return Infinity()

    beta, speed, gamma = local_coefficients(pointwise, problem.with_time(x))
    wavenumber = 0j if problem.t_end else _wavenumber(pointwise, beta, gamma, speed)
    if problem.t_end is None:
        refuse_surface_waves(pointwise)
    distance = FAR * pointwise.near_field.length
    lower_order = (np.abs(gamma) * distance + speed) * distance / np.abs(beta).clip(1e-300)
    screened = bool(problem.t_end or np.median(lower_order) > SCREENING)
    damped = screened or bool(problem.domain.order) or held_by_a_boundary(pointwise)
    # Where a random walk always returns, decay is one condition too many.
    planar = problem.domain.far_dim <= 2
    recurrent = planar and not damped and not _stiffening(pointwise, beta)

    _require_meaningful_limit(pointwise, recurrent, may_drift=bool(wavenumber) or not damped)
    infinity = _term_on_trial(pointwise) if recurrent and not problem.limit[1] else None
    infinity = infinity or Infinity(wavenumber, screened and not wavenumber, problem.limit[1])
    _require_decay(pointwise, infinity)
    return infinity


def _require_meaningful_limit(
    pointwise: PointwiseProblem, recurrent: bool, may_drift: bool
) -> None:
    """Raise if `Bounded` or `Logarithmic` was given where it fixes no single solution."""
    asked = pointwise.problem.limit[1]
    if asked == "log" and not (recurrent and pointwise.problem.domain.far_dim == 2):
        raise ProblemError(
            "Logarithmic() needs Laplace's equation far away, in 2D, with no Dirichlet or Robin "
            "wall that reaches infinity. Use at_infinity=0 or Bounded()."
        )
    if asked == "constant" and may_drift and not recurrent:
        raise ProblemError(
            "Bounded() leaves this solution undetermined, as waves and 3D potentials may tend to "
            "any constant. Give the constant: at_infinity=0 is the usual choice."
        )
    if asked == "constant" and recurrent and _floats(pointwise):
        raise ProblemError(_FLOATING)


def _term_on_trial(pointwise: PointwiseProblem) -> Infinity | None:
    """The term that makes a recurrent problem solvable. On an insulated line there is none."""
    floats = _floats(pointwise)
    if floats and pointwise.problem.domain.far_dim == 1:
        return None
    limit = "log" if floats else "constant"
    return Infinity(0, False, limit, on_trial=True, unit=pointwise.near_field.length)


_FLOATING = (
    "Nothing fixes the level of u: any constant can be added to a solution. Put a Dirichlet or "
    "Robin condition on a boundary or, on an unbounded domain, use at_infinity=0 or Logarithmic()."
)


def _floats(pointwise: PointwiseProblem) -> bool:
    """Whether constants solve the homogeneous problem."""
    problem = pointwise.problem
    if problem.domain.order:
        return False
    if problem.coefficients.reaction or not all(c.insulating for c in problem.boundary.values()):
        return False
    parts = [part for part in problem.coefficients.gamma.walk() if not part.children]
    return all(part.zero or not np.nan_to_num(part(pointwise.near_points)).any() for part in parts)


def _stiffening(pointwise: PointwiseProblem, beta: Array) -> bool:
    """Whether β grows fast enough to make solutions decay, as r² does in a radial equation."""
    farther = local_coefficients(pointwise, pointwise.far_points(FARTHER))[0]
    power = np.log(np.median(np.abs(farther)) / np.median(np.abs(beta))) / np.log(FARTHER / FAR)
    return bool(power + pointwise.problem.domain.far_dim > 2.05)


def _wavenumber(pointwise: PointwiseProblem, beta: Array, gamma: Array, speed: Array) -> complex:
    square, radiating = -gamma / beta, pointwise.problem.coefficients.radiating
    floor = (
        cutoff(pointwise)
        + 10 / (FAR * pointwise.near_field.length) ** 2
        + np.abs(speed / beta) ** 2 / 4
    )
    if not ((square.real > floor) & (radiating | (square.imag == 0))).any():
        return 0j
    if not radiating:
        raise ProblemError(
            "gamma is negative far away, so solutions are waves and do not decay. Use "
            "dd.Helmholtz(k), which picks the outgoing ones, or check the sign: the equation is "
            "−∇·(β∇u) + γu = f."
        )
    if len(pointwise.problem.domain.box.open_axes) < pointwise.dim:
        if square.imag.all():
            return 0j
        raise ProblemError(
            "Waves that travel along a strip are not supported. Keep k below the strip's cutoff, "
            f"{np.sqrt(cutoff(pointwise)):.4g}, or give k a positive imaginary part."
        )
    far_beta, _, far_gamma = local_coefficients(pointwise, pointwise.far_points(FARTHER))
    farther = -far_gamma / far_beta
    if np.abs(farther - square[0]).max() > 1e-8 * abs(square[0]):
        raise ProblemError(
            "k must tend to one constant in all directions, faster than 1/r. Keep the materials "
            "with another k bounded."
        )
    return complex(np.sqrt(farther[0] + 0j))


def _require_decay(pointwise: PointwiseProblem, infinity: Infinity) -> None:
    """Raise if some data, as the size of the solution that it causes, fails to decay."""
    problem, length = pointwise.problem, pointwise.near_field.length
    if not any(data.constant is None or data.constant.any() for data in problem.all_data()):
        return

    def radius(x: Array) -> Array:
        return (
            np.linalg.norm(x[: pointwise.dim] - pointwise.near_field.center[:, None], axis=0)
            + length
        )

    def source(x: Array) -> Array:
        f = by_material(pointwise, x, pointwise.source) - reaction_at_background(pointwise, x)[0]
        if not f.any():
            return f
        beta, speed, gamma = (np.abs(part) for part in local_coefficients(pointwise, x))
        if infinity.wavenumber:
            return f * radius(x) / abs(infinity.wavenumber)
        rate = gamma + speed / radius(x) + beta * (radius(x) ** -2 + cutoff(pointwise))
        return f / (rate + (1 / problem.t_end if problem.t_end else 0))

    signals: list[tuple[str, Callable[[Array], Array]]] = [("The source", source)]
    if problem.t_end:
        signals.append(
            ("The initial value", lambda x: by_material(pointwise, x, pointwise.initial))
        )
    for wall in open_walls(pointwise):
        signals.append((f"The data on '{wall[3]}'", wall_signal(pointwise, wall)))
    for what, signal in signals:
        near, far, farther = (
            np.abs(signal(problem.with_time(x, 0.0 if "initial" in what else 0.61))).max(initial=0)
            for x in (
                pointwise.near_points,
                pointwise.far_points(FAR),
                pointwise.far_points(FARTHER),
            )
        )
        allowed = 3.0 if infinity.limit and infinity.screened else 0.7
        if farther > allowed * far and far > NEGLIGIBLE * near:
            raise ProblemError(
                f"{what} does not decay fast enough at infinity for u to approach at_infinity. "
                "Make it decay, or set at_infinity to what u does far away."
            )


def decay_length(pointwise: PointwiseProblem, shift: complex = 0) -> float | None:
    """The longest length on which solutions decay exponentially, with `shift` added to γ.

    It is None unless the coefficients that set it become constant far away.
    """
    lengths = []
    for distance in FAR, FARTHER:
        x = pointwise.problem.with_time(pointwise.far_points(distance, 8))
        if not x.shape[1]:
            return None
        beta, speed, gamma = local_coefficients(pointwise, x)
        beta = np.abs(beta)
        gamma = np.abs(gamma + shift) + beta * cutoff(pointwise)
        # Downstream, a flow slows the decay; with no γ, there is only the decay upstream.
        with np.errstate(over="ignore", invalid="ignore"):
            downstream = (np.sqrt(speed**2 + 4 * beta * gamma) + speed) / (2 * gamma).clip(1e-300)
            upstream = beta / speed.clip(1e-300)
        lengths.append(float(np.where(gamma > 0, downstream, upstream).max()))
    settled = np.isclose(lengths[0], lengths[1], 0.1, 0)
    return (
        lengths[1] if settled and lengths[1] < LONGEST_DECAY * pointwise.near_field.length else None
    )
