"""The numbers that steer the audit. It is sized to cost at most a third of the solve."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class AuditTuning:
    # Data is cheap: this many samples for each unknown of the solution, within these bounds.
    samples_per_unknown: int = 35
    samples: tuple[int, int] = (10_000, 1_000_000)
    function_samples: int = 80_000  # at least, in the volume: a function gives no hint of its peaks
    unknowns_without_u: int = 4000  # the scan for an eigenproblem is sized as for this many,
    faint: float = 1e-6  # and drops what is lower than this share of the highest feature
    boundary_share: float = 0.1  # of them, for each boundary, which has one axis less,
    boundary_samples: int = 7000  # but at least this many, as a scan's price is in its zoom
    background_share: float = 0.3  # and for u∞, which is seldom more than a wave or a slope,
    background_shells: int = 1  # and whose waves no grid resolves further out than this
    shells: int = 4  # they reach 1300 near fields
    unknowns_per_spot: int = 40  # the roughest places are tested: one for this many unknowns,
    spots: tuple[int, int] = (8, 64)  # within these bounds
    ladder: tuple[float, ...] = (3e-3, 2e-4, 1e-5, 1e-7)  # of a chart: how near a break is tested

    source_ladder: tuple[float, ...] = (1.0, 0.3, 0.03, 1e-3)  # of the ball around a point source
    surface_points: int = 20  # per dimension of each surface, and of each piece of its data
    volume_points: int = 12  # per dimension
    times: tuple[float, ...] = (0.0213, 0.377, 1.0)  # of t_end
    far: float = 1e30  # near fields at which u must have decayed
    radiating: float = 1e6  # wavelengths or near fields at which waves must be outgoing

    line_shells: float = 1.16  # that a line spans, so that it is sure to leave its own
    sections: int = 24  # of a line, in each round of the search for a joint:
    section_rounds: int = 3  # they leave 7e-5 of it
    slight_gap: float = 0.01  # of the length on which a piece can vary

    large: int = 2000  # unknowns from which the balance gets more shells and nodes
    balance_shells: tuple[int, int] = (2, 7)
    balance_ratio: tuple[float, float] = (8.0, 4.0)
    balance_nodes: tuple[int, int] = (7, 9)  # along the radius, and along half a turn
    confirming_nodes: tuple[int, ...] = (0, 4, 10)  # more than those, for each rule in turn
    balance_safety: float = 2.0  # a hat is this much stiffer than the field that its charge makes
    narrow: float = 0.25  # of its distance: no rule on a shell resolves a narrower feature


AUDIT_TUNING = AuditTuning()
