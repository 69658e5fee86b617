"""The features of data in time: when it breaks, and its pulses."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice, pairwise, product
from typing import NamedTuple

import numpy as np

from ..core import Array
from ..geometry.junctions import chords_through
from ..geometry.shapes import NearField
from ..problem.data import Data
from ..problem.problem import Problem
from .boundaries import boundary_pieces, named_walls
from .charts import Chart
from .scan import Signal, rough_spots, signal_of, zoom

NODES = 6000  # times in a scan; half are even, and half crowd towards the start
EARLIEST = 1e-12  # of t_end
MOST_MOMENTS = 1000
PLACES = 48  # at which the data is followed through time
NARROW = 0.02  # of t_end; stepping sees longer pulses by itself
FAINT = 1e-3  # of the tolerance: lower pulses are ignored
SAME = 1e-12  # of t_end: breaks that are closer are one


class Moment(NamedTuple):
    """A pulse of some data, with its half-width; or with the `duration` 0, a break."""

    time: float
    duration: float


def find_moments(problem: Problem, places: Array, tol: float) -> tuple[Moment, ...]:
    """The moments of all data, which is followed at these places and at those that it hints at."""
    end = problem.t_end or 0.0
    found: list[Moment] = []
    for data in problem.volume_data:
        found += _moments_of(data, end, tol, _in_volume(problem, data, places), None)
    if any(data.timed for data in problem.boundary_data):
        for name, x, normal in _on_boundaries(problem, places):
            for data in problem.boundary[name].data:
                found += _moments_of(data, end, tol, x, normal)
    for data, place in zip(problem.amounts, problem.places_of_amounts, strict=True):
        found += _moments_of(data, end, tol, place[:, None], None)
    return distinct(found, end)


def distinct(moments: Iterable[Moment], end: float) -> tuple[Moment, ...]:
    """The moments in order, without repeats. The time between two close breaks is a pulse."""
    moments = sorted(moments)
    breaks: list[float] = []
    pulses: list[Moment] = []
    for time, duration in moments:
        if not duration:
            if 0 < time < end and not (breaks and time - breaks[-1] < SAME * end):
                breaks.append(time)
        elif not pulses or time - pulses[-1].time > duration or duration < pulses[-1].duration / 2:
            pulses.append(Moment(time, duration))
    pulses += [
        Moment((a + b) / 2, (b - a) / 2) for a, b in pairwise(breaks) if b - a < NARROW * end
    ]
    return tuple(sorted({*pulses, *(Moment(time, 0.0) for time in breaks)}))


def _thinned(x: Array) -> Array:
    return x[..., np.unique(np.linspace(0, x.shape[-1] - 1, min(PLACES, x.shape[-1])).astype(int))]


def _in_volume(problem: Problem, data: Data, places: Array) -> Array:
    if not data.timed:
        return places[:, :0]
    hints = [[*values, 0.0] for values in data.hints()[: problem.dim]]
    anchors = np.array(list(islice(product(*hints), PLACES))).T
    middles = [np.mean(s.bounds, axis=0)[:, None] for s in problem.geometry.materials if s.bounded]
    x = np.hstack([_thinned(places), anchors, *middles])
    return x[:, problem.domain.contains(x)]


def _on_boundaries(problem: Problem, places: Array) -> Iterator[tuple[str, Array, Array]]:
    """Points of each boundary with their normals: on walls, those nearest to the places."""
    domain = problem.domain
    for axis, sign, position, name in named_walls(domain):
        x = np.hstack([_in_volume(problem, data, places) for data in problem.boundary[name].data])
        x[axis] = position
        x = np.unique(x[:, domain.touches(x)], axis=1)
        yield name, x, np.repeat(sign * np.eye(problem.dim)[:, axis, None], x.shape[1], axis=1)
    near_field = problem.geometry.near_field or NearField(np.zeros(problem.dim), 1.0)
    for shape in (shape for shape in domain.shapes if shape is not domain.box):
        for contact in problem.geometry.probe(shape, near_field, PLACES):
            if contact.name is not None:
                yield contact.name, contact.x, contact.normal
    for _, part, bodies in boundary_pieces(problem):
        chords = chords_through(part, near_field, PLACES, np.random.default_rng(0))
        for _, contact in problem.geometry.contacts_along(*chords, near_field.length, bodies):
            if contact.name is not None:
                yield contact.name, contact.x, contact.normal


def _moments_of(data: Data, end: float, tol: float, x: Array, normal: Array | None) -> list[Moment]:
    if not data.timed or not x.shape[1]:
        return []
    count = 1 if data.uniform else x.shape[1]
    mix = np.sqrt(np.arange(2.0, count + 2))
    whole = signal_of(data, ())

    def signal(t: Array, _: Array | None) -> Array:
        points = np.vstack([np.tile(x[:, :count], t.shape[1]), np.repeat(t[0], count)])
        normals = None if normal is None else np.tile(normal[:, :count], t.shape[1])
        return np.nan_to_num(whole(points, normals), posinf=0, neginf=0).reshape(-1, count) @ mix

    def level_in_time(level: Data) -> Signal:
        return lambda t, _: level(np.vstack([np.zeros((len(x), t.shape[1])), t]))

    chart = Chart(2, 1, lambda i, u: (end * np.where(i, EARLIEST ** (1 - u), u), None))
    cues = [level_in_time(level) for level in data.levels() if level.uniform]
    hinted = np.array([time for time in data.hints()[3] if 0 <= time <= end])
    scans = [
        rough_spots(signal, chart, NODES, MOST_MOMENTS, cues),
        zoom(signal, chart, np.zeros(len(hinted), int), hinted[None] / end, 2 / NODES),
    ]
    times, durations, heights = np.hstack([(s.x[0], s.widths[0], s.height) for s in scans])
    size = max(heights.max(initial=0), np.abs(signal(np.linspace(0, end, 9)[None], None)).max())
    notable = durations < NARROW * end
    notable &= (heights > FAINT * tol * size) | (durations == 0)
    breaks = [Moment(time, 0.0) for time in hinted.tolist()]
    # A break that is known exactly replaces the one that the scan found beside it.
    notable &= (durations > 0) | (np.abs(times[:, None] - hinted) > 1e3 * SAME * end).all(1)
    return breaks + list(map(Moment, times[notable].tolist(), durations[notable].tolist()))


JUST_AFTER = 1e-100  # of t_end: data that is switched on at the start counts as on
