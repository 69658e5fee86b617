"""The numbers that steer shells."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class ShellTuning:
    most_aspect: float = 4.0  # of the body; harmonics converge slowly on a longer one
    central: float = 0.5  # with no body, all peaks lie within this many half-widths of the centre
    first_degree: int = 2  # the least whose last two degrees tell whether more are needed
    most_degree: int = 22  # a shell then takes seconds to factor
    degree_per_width: float = 0.6  # and digit: for a detail at a radius of one half-width
    telling_degree: int = 7  # from here on, the error says which degree will be needed;
    hopeless: float = 1.1  # if that is this many times the most, patches take over
    shortest_step: float = 0.25  # the least rise, as a share of the degree
    longest_step: float = 0.7  # and the most
    waves: float = 2.9  # radial features of a shell,
    waves_per_digit: float = 1.5  # and more of them for each digit
    floor_share: float = 1e-3  # of the tolerance: the error with which they fit a constant
    first_ratio: float = 2.0  # of a first shell's radii
    reach: float = 2.0  # first shells end at this many near fields
    detail_widths: float = 4.0  # a shell at a detail is at most this many half-widths thick
    thinnest: float = 1e-6  # of its radius
    radial_points: float = 1.25  # per feature
    angular_points: float = 1.35  # per harmonic, with one degree to spare
    fresh_inset: float = 0.1  # fresh points come this close to the faces, in steps
    dominant: float = 0.3  # of the largest tail of a spectrum: others above this are refined too,
    pollution_share: float = 0.03  # and those below this never, as they may come from it
    focus_caution: float = 3.0  # waves that meet in a core had errors of up to 3.2 estimates
    most_unknowns: int = 16_000  # about a minute; patches follow


SHELL_TUNING = ShellTuning()
