"""The numbers that steer tensor grids."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class TensorTuning:
    # The first grid. A round in space costs the fourth power of its size, so that starts coarse.
    first_accuracy: float
    most_degree: int  # an interval that needs more is split
    most_functions: int  # on one axis; its eigenvectors cost the cube of this
    most_blocks: int = 125
    most_peclet: float = 30.0  # over the length on which u decays: iterations grow with it
    forecast: float = (
        3.0  # a first grid for the final tolerance has about this many unknowns too many
    )
    least_resolution: float = 0.8  # radians per half-width of a peak, for a grid to be used again
    core: tuple[float, float] = (2.6, 7.0)  # half-widths of a peak: the intervals beside it,
    core_share: float = 0.45  # which within those bounds are this share of the data's reach
    merged: float = 1.2  # cores: peaks that are closer along an axis share a break,
    same_point: float = 1e-4  # and so do singular points, within this share of their core
    longest_plain: float = 1.8  # cores: one interval of high degree is cheaper than two
    slow_data: float = 100.0  # near fields: the first reach, for data that does not die out
    grading: float = 2.0  # a core grows by this with the distance from its peak
    singular_core: float = 0.03  # of the near field: the first interval at a singular point
    data_ratio: float = 2.0  # between the ends of an interval within the data's reach,
    first_ratio: float = 3.0  # between the ends of the interval after the core,
    ratio: float = 10.0  # and of later ones
    base_degree: float = 3.0
    degree_per_digit: float = 1.5
    per_radian: float = 0.42  # features, for the fastest wave, which is faint
    most_decades: float = 14.0  # of reach; slower tails are left to patches

    # The error of an interval, from the weights of its last bubbles.
    rates: tuple[float, float] = (0.15, 0.8)  # at which they are taken to go on falling
    low_degree_rate: float = 0.35  # the least rate, if too few bubbles show one
    singular_safety: float = (
        10.0  # at a singular point, the rule's error and the cusp's exceed them
    )
    end_share: float = 0.6  # of u at the last break: the error beyond it

    # Refinement.
    aim: float = 0.55  # of the target, as a round that just misses it would double the cost
    caution: float = 0.12  # it is lower by this power of the gain, as a forecast is less sure
    far: float = 4.0  # near fields, beyond which a quick decay gets more digits
    most_gain: float = 1e-3  # in one round; rates do not hold any further
    trimming: float = 10.0  # degrees are lowered only while the error is this far from the target
    slow: float = 0.6  # a rate at which splitting does more than a higher degree
    leaning: float = 4.0  # a slope this much steeper at one end shows a singularity there
    split_gain: float = 1.8  # by which halving an interval divides its rate
    singular_power: float = 1.0  # of its length, as which the error of a singular interval falls
    singular_degree: int = 4  # a higher one gains little there
    shortest: float = 1e-11  # of its distance from the origin, or of the near field
    least_degree: int = 2
    noise: float = 2e-15  # of u: smaller weights are rounding

    # Bytes for each unknown, and the most unknowns; beyond those, patches are the better choice.
    bytes_each: float = 48.0
    most_unknowns: int = 60_000_000
    most_if_iterated: int = 12_000_000
    fresh_points: int = 100  # per dimension, in the volume; half as many on each wall
    sample_points: int = 1500


TENSOR_TUNING = {
    2: TensorTuning(first_accuracy=1e-9, most_degree=24, most_functions=900, degree_per_digit=2.0),
    3: TensorTuning(first_accuracy=3e-3, most_degree=20, most_functions=600),
}
