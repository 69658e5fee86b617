"""The numbers that steer tensor grids."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class TensorTuning:
    first_accuracy: float  # a round in space costs the fourth power of its size, so it starts low
    most_degree: int  # an interval that needs more is split
    most_functions: int  # on one axis; its eigenvectors cost the cube of this
    degree_per_digit: float  # of the accuracy, for the first intervals at a peak

    # Beyond these, patches are the better choice.
    most_blocks: int = 125  # of materials
    most_peclet: float = 30.0  # over the length on which u decays: iterations grow with it
    most_unknowns: int = 60_000_000
    most_if_iterated: int = 12_000_000
    bytes_each: float = 48.0  # for each unknown
    overestimate: float = 3.0  # of the unknowns, by a first grid for the final tolerance
    least_resolution: float = 0.8  # radians per half-width of a peak, for a grid to be used again

    # The first grid. The intervals beside a peak are its core.
    core: tuple[float, float] = (2.6, 7.0)  # half-widths of the peak, at least and at most,
    core_share: float = 0.45  # and within those bounds this share of the data's reach
    singular_core: float = 0.03  # of the near field, at a singular point
    grading: float = 2.0  # a core grows by this with the distance from its peak
    merged: float = 1.2  # cores: peaks that are closer along an axis share a break,
    same_point: float = 1e-4  # and so do singular points, within this share of their core
    longest_plain: float = 1.8  # cores: one interval of high degree is cheaper than two
    slow_data: float = 100.0  # near fields: the first reach, for data that does not die out
    data_ratio: float = 2.0  # between the ends of an interval within the data's reach,
    first_ratio: float = 3.0  # between the ends of the interval after the core,
    ratio: float = 10.0  # and of later ones
    base_degree: int = 3  # before any digits
    least_degree: int = 2
    rated_degree: int = 4  # the least at which the weights show a rate
    spare_degree: int = 2  # so that they show one, far away
    per_radian: float = 0.42  # features, for the fastest wave, which is faint

    # The error of an interval, from the weights of its last bubbles.
    rates: tuple[float, float] = (0.15, 0.8)  # at which they are taken to go on falling
    look_back: tuple[int, int] = (2, 5)  # bubbles over which that rate is read, as they beat
    low_degree_rate: float = 0.35  # the least rate, if too few bubbles show one
    singular_safety: float = 16.0  # at a singular point, most of the error is in the hats
    end_share: float = 0.6  # of u at the last break: the error beyond it

    # Refinement.
    aim: float = 0.55  # of the target, as a round that just misses it would double the cost
    caution: float = 0.12  # it is lower by this power of the gain, as a forecast is less sure
    most_decades_a_round: int = 3  # rates do not hold any further
    far: float = 4.0  # near fields, beyond which a quick decay gets more digits
    trimming: float = 10.0  # degrees are lowered only while the error is this far from the target
    slow: float = 0.6  # a rate at which splitting does more than a higher degree,
    settled_degree: int = 8  # if it still shows at this degree
    split_gain: float = 1.8  # by which halving an interval divides its rate
    leaning: float = 4.0  # a slope this much steeper at one end shows a singularity there
    powers: tuple[float, float] = (0.3, 4.0)  # of the distance, as which u is taken to fall
    quick_power: float = 3.0  # a tail that falls faster gets shorter intervals
    most_decades: float = 14.0  # of reach; slower tails are left to patches
    shortest: float = 1e-11  # of its distance from the origin, or of the near field
    noise: float = 2e-15  # of u: smaller weights are rounding

    fresh_points: int = 100  # per dimension, in the volume; a quarter as many on each wall
    sample_points: int = 1500  # that stand for the Gauss points in a file or a picture


TENSOR_TUNING = {
    2: TensorTuning(first_accuracy=1e-9, most_degree=24, most_functions=900, degree_per_digit=2),
    3: TensorTuning(first_accuracy=3e-3, most_degree=20, most_functions=600, degree_per_digit=1.5),
}
