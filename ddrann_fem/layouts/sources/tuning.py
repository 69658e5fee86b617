"""The numbers that steer sources. All were chosen from runs on smooth and cornered bodies."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class SourceTuning:
    # Along each direction of a smooth surface, this many sources, and this many more per digit.
    first_count: float
    count_per_digit: float
    per_wavenumber: float  # sources per unit of κ·length: about three, or one, per wavelength
    first_depth: float  # in spacings; each digit adds what makes the ripples e^(−2π·depth) small
    deepest: float  # in spacings; deeper sources cannot be told apart
    panel_sites: int  # a panel with more sources is split, so that refinement can be local
    fewest_fresh: int  # points on boundaries with varying data
    most_growth: float  # of the density along each direction, in one round

    digits: tuple[int, int] = (2, 13)
    # A source that is many decay lengths deep leaves a wide Gaussian on the surface. So a damped
    # field needs `per_wavenumber` only for this many digits, and fewer in proportion.
    damped_digits: float = 12.0
    spare_digits: float = 1.5  # those counts give this many more, which saves a round,
    dear: int = 6000  # but is not worth it beyond this many sources
    fit_per_source: float = 2.2  # boundary points
    fresh_per_source: float = 1.3
    facet_points: float = 2.0  # the least on each small facet, if that is at most
    facet_share: float = 8.0  # this many times its share of the sources
    most_ends: int = 12_000  # fresh points on the rims of panels, where errors peak
    end_inset: float = 1e-4  # of a panel
    peak_spacing: float = 0.5  # half-widths between sources at a narrow peak of boundary data
    peak_grading: float = 0.2  # the spacing grows by this share of the distance from there

    least_growth: float = 1.15
    least_growth_with_creases: float = 1.3
    growth_safety: float = 1.05
    depth_step: float = 0.4  # spacings that each round adds
    convex_depth: float = 3.8  # around a round region, depths grow by this times their share of it
    pollution_share: float = 0.03  # a global fit spreads its error: only what is above marks it
    unresolved: float = 0.3  # an error above this says nothing about where sources are lacking
    crease_reach: float = 0.5  # of a crease's reach: errors within it call for more levels,
    crease_core: float = 0.05  # and those within this for nothing else,
    few_levels: int = 3  # as do all while it has fewer levels than this

    most_unknowns: int = 7000  # that are factored together: a dense solve of a minute
    most_in_all: int = 120_000  # for many bodies
    beyond_patches: int = 500  # what defeats this many sources in 3D defeats patches too


SOURCE_TUNING = {
    2: SourceTuning(16, 5, 0.4, 2.5, deepest=8, panel_sites=10, fewest_fresh=1000, most_growth=1.8),
    3: SourceTuning(
        4, 1.9, 0.2, 1.2, deepest=5.5, panel_sites=90, fewest_fresh=3000, most_growth=1.4
    ),
}
