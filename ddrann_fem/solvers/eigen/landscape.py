"""Show that no state lies below a shift σ.

Let φ solve (L − σ)φ = f ≥ 0, with data ≥ 0 on every boundary, and tend to 1. If σ is below the
spectrum then φ > 0, and otherwise φ is negative somewhere: a positive φ would be a supersolution,
which proves that bound. With f = (γ − σ)₊ and the like on Robin walls, w = φ − 1 has the data
(σ − γ)₊ and (−α)₊. So either w ≥ 0 everywhere or w < −1 somewhere, and a rough solve tells which.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

from ...assembly.batches import PointBatch
from ...assembly.rows import Assembler
from ...assembly.system import Factorer
from ...checks.residuals import Fit, assess
from ...core import Array
from ...errors import ConvergenceError
from ...layouts.base import Layout, Request
from ...layouts.patches.layout import PatchLayout
from ...networks.jets import IDENTITY
from ...solution.field import Field
from ..monitor import Monitor
from ..outcome import case_of, field_of
from ..search import Attempt, Refiner
from .tuning import EIGEN_TUNING


class Floor(NamedTuple):
    """A shift below all states, a layout that resolves what is deeper than it, and w on that."""

    shift: float
    layout: PatchLayout
    landscape: Field | None


def _rhs(assembler: Assembler, batch: PointBatch) -> Array:
    pointwise = assembler.pointwise
    block = assembler.block(batch)
    attraction = None
    if batch.role == "equation":
        gamma = pointwise.lower_order(batch.x, batch.subnets[0].label).value
        attraction = None if gamma is None else -(gamma + assembler.shift)
    elif batch.name is not None and batch.normal is not None:
        robin = pointwise.wall_operator(batch.name, batch.x, batch.normal)
        attraction = None if robin is None or robin.value is None else -robin.value
    return (block.weight * (0 if attraction is None else attraction.real.clip(0)))[:, None]


def _lowest(attempt: Attempt[None]) -> float:
    return min(
        float(b.subnets[0].network.combine(b.x, IDENTITY, attempt.weights[b.subnets[0]]).real.min())
        for b in attempt.layout.fresh
    )


def floor_below(
    request: Request, factor: Factorer, layout: PatchLayout, shift: float, step: float
) -> Floor:
    """Lower `shift`, by `step` and then ever more, until no state is left below it."""
    tuning = EIGEN_TUNING
    for _ in range(tuning.most_lowerings):
        shifted = factor.shifted(-shift)
        rhs = partial(_rhs, shifted.assembler)
        if not any(rhs(batch).any() for batch in (*layout.fit, *layout.fresh)):
            return Floor(shift, layout, None)  # nothing attracts, so w = 0

        def fit(layout: Layout, shifted: Factorer = shifted) -> Attempt[None]:
            fitted = Fit.of(shifted(layout), partial(_rhs, shifted.assembler))
            return Attempt(layout, fitted.weights, assess(fitted, least_scale=1.0), None)

        best = Refiner(fit, tuning.landscape_tol, Monitor()).run([layout]).best
        doubt = best.estimate * best.assessment.scale
        if best.estimate < 0.1 and _lowest(best) > -max(0.5, doubt):
            assert isinstance(best.layout, PatchLayout)
            landscape = field_of(request.analysis, best.layout, case_of(best.weights))
            return Floor(shift, best.layout, landscape)
        shift -= step
        step *= tuning.lowering
    raise ConvergenceError(
        f"No lowest state was found down to {shift:.3g}. The potential, or a Robin condition, may "
        "attract so strongly that the spectrum has no lower bound. Soften its singularity."
    )
