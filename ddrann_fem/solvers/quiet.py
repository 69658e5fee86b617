"""The instants after a jump in time, in which the tolerance does not hold."""

from __future__ import annotations

from typing import NamedTuple

from ..analysis.jumps import jumps_in_time
from ..analysis.moments import Moment
from ..analysis.reading import Analysis
from ..core import Array
from .time_series import first_breaks


class Quiet(NamedTuple):
    """Their `intervals`, the words for the report, and the `breaks` that time must have."""

    intervals: tuple[tuple[float, float], ...]
    left_out: tuple[str, ...]
    breaks: Array

    @staticmethod
    def of(analysis: Analysis, tol: float) -> Quiet:
        end = analysis.pointwise.problem.t_end or 0.0
        moments = analysis.inventory.moments
        jumps = jumps_in_time(analysis.pointwise, moments, tol)
        margin = analysis.margin * end * (1 - 1e-7)  # its end counts as valid
        intervals = tuple((jump.time, jump.time + margin) for jump in jumps)
        words = (f"t from {j.time:g} to {j.time + margin:g}, as {j.cause}" for j in jumps)
        ends = [Moment(until, 0.0) for _, until in intervals if until < end]
        return Quiet(intervals, tuple(words), first_breaks([*moments, *ends], end))
