"""The numbers that steer panels. They were chosen on cubes, plates, sheets and CAD parts."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class PanelTuning:
    """The `level` of a layout is the number of strips from an edge of a cube to its middle."""

    # Strips are even in this power of the distance from an edge.
    goal_power: float = 1 / 4  # it balances the errors of the energy,
    value_power: float = 1 / 7  # and these the maximum error, if values are given on some faces
    flux_power: float = 1 / 5  # or on none
    # An edge counts with this power of its bend over a right angle, as its error is in the square.
    bend_power: float = 0.4
    sharp: float = 0.45  # radians; sharper edges that turn less than this make one chain
    faint: float = 0.85  # steps; a milder edge changes a flux by less than the level's own error
    point_strength: float = 1.6  # of a peak or a round body nearby, against an edge
    jump_width: float = 0.2  # of the margin
    round_width: float = 0.3  # of a round body's radius
    size_per_radius: float = 1.4  # so that the size of a square is its side
    by_size: float = 0.7  # what the whole length of a body counts, against that power
    by_wave: float = 0.2  # and a length of 1/κ
    by_turn: float = 0.35  # and a turn of the normal by one radian, among tiny facets
    leeway: float = 0.3  # of a strip: no panel is cut for less
    feature_reach: float = 3.0  # radii of a panel, within which edges are looked at
    samples: int = 25  # along a panel, at which distances are measured
    most_cuts: int = 30  # rounds
    ellipse_sides: float = 8.0  # times the square of the level

    thin: float = 1.2  # times the square of a strip: across less, a density is taken as constant
    many_tiny: int = 3000  # from this many panels that are that small both ways, each gets one node
    lumping_share: float = 0.4  # if the error of that is below this share of the tolerance
    lumping_factor: float = 4.0  # on Σ area·radius² over the square of all area; 1.6 fits a ball
    reach: float = 3.0  # radii within which the closed form is used, at the lowest levels,
    reach_per_level: float = 0.15
    tiny_reach: float = 3.5

    fresh_inset: float = 0.04  # of a panel: a flux is infinite on its rim
    most_fresh: int = 4000  # panels with fresh points; the largest residuals are on the smallest
    dampers: int = 4  # sources in a body against its resonances, and one more for each 1/k of it
    resonant: float = 0.8  # k times the depth of a body, from which it has any
    first_levels: tuple[float, float] = (2.0, 4.0)  # the range of the level to start with
    unit_error: float = 0.06  # the maximum error is about this, over a power of the level:
    field_order: float = 2.2
    growth: tuple[float, float] = (1.25, 1.7)  # of the level, in one round
    drift_share: float = 0.7  # of the change of u in a round, which may be left as an error
    layer_rate: float = 0.5  # over the thinnest layer: it limits the panels as a wavenumber does
    most_unknowns: int = 40_000
    forecast_from: int = 1500  # unknowns; refinement ends if it is then forecast to need
    hopeless: float = 2.0  # this many times the most
    smooth_error: float = 0.03  # smooth bodies start out for this, over the level to the fourth


PANEL_TUNING = PanelTuning()
