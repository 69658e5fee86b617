"""How a solution was found, and how far to trust it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core import Array, show
from ..geometry.shapes import Box


@dataclass(frozen=True)
class Residual:
    """One block of rows, in the regions that it touches.

    `fit` is the root mean square on the fitted rows. `fresh` and `fresh_max` are for points that
    the fit did not see. All are in the units of the error estimate, and NaN where there are no such
    rows.
    """

    block: str
    regions: tuple[int, ...]
    rows: int
    fit: float
    fresh: float
    fresh_max: float


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """The diagnostics of a solve. Errors, residuals and jumps are relative to max|u − u∞|.

    error_estimate: the estimated maximum error over the whole domain.
    goal_estimate: the estimated relative error of the `goal`, if there was one.
    worst_point: where the residual on fresh points is largest.
    residuals: a `Residual` for each block and region.
    value_jump, flux_jump: the largest jumps across interfaces, on fresh points.
    tail_residual: the largest residual beyond the farthest fitted point.
    weight_sums: Σ|c| for each network. Rounding errors grow in proportion.
    history: the unknowns and the estimate of each round of refinement.
    timings: seconds by stage, with their "total".
    settings: a method that repeats this solve, with the same `seed`, without the search.
    window: the box outside which the solution cannot be evaluated, if there is one.
    margin: the share of a length or of t_end around jumps of u, in which the estimate does not
        hold; None if it holds everywhere. The printed report says what was left out.
    """

    error_estimate: float
    unknowns: int
    rows: int = 0
    regions: int = 1
    tol: float | None = None
    worst_point: Array | None = None
    residuals: tuple[Residual, ...] = ()
    value_jump: float = 0.0
    flux_jump: float = 0.0
    tail_residual: float = 0.0
    weight_sums: tuple[float, ...] = ()
    history: tuple[tuple[int, float], ...] = ()
    timings: dict[str, float] = field(default_factory=dict)
    settings: Any = None
    seed: int = 0
    window: Box | None = None
    margin: float | None = None
    _left_out: tuple[str, ...] = ()
    goal_estimate: float | None = None

    def __repr__(self) -> str:
        asked = "" if self.tol is None else f" (tol {self.tol:.1e})"
        stages = ", ".join(f"{name} {seconds:.2f}" for name, seconds in self.timings.items())
        settings = repr(self.settings)
        lines = [
            ("error estimate", f"{self.error_estimate:.1e}{asked * (self.goal_estimate is None)}"),
            ("unknowns", f"{self.unknowns} in {self.regions} region(s), {self.rows} rows"),
        ]
        if self.goal_estimate is not None:
            lines.insert(0, ("goal estimate", f"{self.goal_estimate:.1e}{asked}"))
        for block in dict.fromkeys(residual.block for residual in self.residuals):
            table = [(r.fit, r.fresh, r.fresh_max) for r in self.residuals if r.block == block]
            fit, fresh, most = ("-" if np.isnan(v) else f"{v:.1e}" for v in np.fmax.reduce(table))
            lines.append((block, f"fit {fit}, fresh {fresh}, fresh max {most}"))
        if self.regions > 1:
            lines.append(("jumps", f"value {self.value_jump:.1e}, flux {self.flux_jump:.1e}"))
        if self.window is not None:
            lines.append(("valid window", f"{show(self.window.lo)} to {show(self.window.hi)}"))
        lines += [("left out", text) for text in self._left_out]
        lines += [
            ("tail residual", f"{self.tail_residual:.1e}"),
            ("largest sum|c|", f"{max(self.weight_sums, default=0):.1e}"),
            ("seconds", stages),
            ("settings", settings if len(settings) < 80 else settings[:76] + " ..."),
        ]
        width = max(len(name) for name, _ in lines)
        return "\n".join(f"{name:<{width}}  {text}" for name, text in lines)
