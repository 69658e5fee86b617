"""Matplotlib pictures of a solution. They need no screen."""

from __future__ import annotations

import sys
from typing import Any, NamedTuple

import numpy as np

from ..core import Array
from ..problem.convert import as_data
from ..problem.tails import finite_values
from .evaluate import drawable, values_at
from .framing import Framing
from .record import SolutionRecord
from .slices import best_planes, checked_plane
from .view import holds, simplices

REACH = 2.0  # of the default picture, in near fields
TIGHT_REACH = 1.2  # and where the near field has room around the bodies already
SWEEP = (300, 121)  # cells of a line, and times, in a picture of one against the other
PEAK_SHARE = 0.15  # of the ball around a point source
MARKERS = {"equation": ".", "boundary": "s", "interface": "^", "initial": "x"}


def _figure(size: tuple[float, float]) -> Any:
    """A figure that `plt.show()` finds if the user works with pyplot, and a free one otherwise."""
    from matplotlib.figure import Figure

    make = sys.modules["matplotlib.pyplot"].figure if "matplotlib.pyplot" in sys.modules else Figure
    return make(figsize=size, layout="constrained")


def axes_for(ax: Any) -> Any:
    return _figure((6.0, 4.6)).add_subplot() if ax is None else ax


class Canvas(NamedTuple):
    """Points of the solution, where to draw them, the cells between them, and the axes' names."""

    x: Array
    t: Array | float | None
    plane: Array
    cells: Array
    labels: str
    caption: str = ""


def _canvas(u: SolutionRecord, extent: Any, t: float | None, plane: Any = None) -> Canvas:
    """A line; a line against time; a plane; or a slice of space."""
    field = u.field
    inside = holds(field)
    cut = checked_plane(plane, field)
    sweep = field.dim == 1 and field.t_end is not None and t is None
    bodies = field.geometry.near_field
    reach = REACH if bodies and field.near_field.length < 2 * bodies.length else TIGHT_REACH
    framing = Framing(u, 2, resolution=SWEEP[0]) if sweep else Framing(u, min(field.dim, 2))
    lo, hi = framing.box(extent, reach if field.dim > 1 or sweep else 2 * REACH)
    axes = framing.axes(lo, hi)
    names = "xyz" if field.geometry.domain.symmetry is None else "rz"
    if sweep:
        times = np.linspace(0, field.t_end or 0, SWEEP[1])
        points, cells = simplices([axes[0], times], lambda p: inside(p[:1]))
        return Canvas(points[:1], points[1], points, cells, names[0] + "t")
    t = field.t_end if t is None else t
    caption = "" if t is None else f", t = {t:g}"
    if field.dim < 3:
        points, cells = simplices(axes, inside)
        return Canvas(drawable(field, points), t, points, cells, names, caption)
    axis, level = cut or best_planes(field, lo, hi)[0]
    del axes[axis]
    points, cells = simplices(axes, lambda p: inside(np.insert(p, axis, level, axis=0)))
    x = drawable(field, np.insert(points, axis, level, axis=0))
    caption += f", {names[axis]} = {level:.3g}"
    return Canvas(x, t, points, cells, names.replace(names[axis], ""), caption)


def _draw(ax: Any, canvas: Canvas, values: Array, title: str, limits: Any = None) -> None:
    ax.set(title=title + canvas.caption, xlabel=canvas.labels[0])
    if len(canvas.plane) == 1:
        order = canvas.cells[np.argsort(canvas.plane[0, canvas.cells[:, 0]])]
        gaps = np.append(order[1:, 0] != order[:-1, 1], True)  # the line breaks at holes
        path = np.column_stack([order, np.full(len(order), -1)])[
            np.column_stack([gaps | True, gaps, gaps])
        ]
        x, y = np.append(canvas.plane[0], np.nan)[path], np.append(values, np.nan)[path]
        ax.plot(x, y.real, label="real part")
        if np.iscomplexobj(y):
            ax.plot(x, y.imag, label="imaginary part")
            ax.legend()
        ax.grid(alpha=0.3)
        return
    low, high = limits or (values.real.min(), values.real.max())
    signed = min(-low, high) > 0.1 * max(-low, high)
    low, high = (-max(-low, high), max(-low, high)) if signed else (low, high)
    colours = {"cmap": "RdBu_r" if signed else "viridis", "vmin": low, "vmax": high}
    image = ax.tripcolor(
        *canvas.plane, canvas.cells, values.real, shading="gouraud", rasterized=True, **colours
    )
    ax.figure.colorbar(image, ax=ax, shrink=0.85)
    ax.set(
        ylabel=canvas.labels[1],
        facecolor="0.6",
        aspect="auto" if canvas.labels[1] == "t" else "equal",
    )
    ax.margins(0)


def _name(u: SolutionRecord, canvas: Canvas) -> str:
    return "Re u" if u.field.complex_ and len(canvas.plane) > 1 else "u"


def _limits(u: SolutionRecord, canvas: Canvas, values: Array) -> tuple[float, float]:
    """The range of the colours. It leaves out the peaks at point sources, which have no top."""
    calm = ~u.field.sources.hold(canvas.x, PEAK_SHARE)
    shown = values.real[calm] if calm.any() else values.real
    return shown.min(), shown.max()


def plot(u: SolutionRecord, ax: Any, extent: Any, t: float | None, plane: Any) -> Any:
    canvas = _canvas(u, extent, t, plane)
    values, ax = values_at(u.field, canvas.x, canvas.t), axes_for(ax)
    _draw(ax, canvas, values, _name(u, canvas), _limits(u, canvas, values))
    return ax.figure


def plot_error(u: SolutionRecord, exact: Any, extent: Any, t: float | None) -> Any:
    canvas, field = _canvas(u, extent, t), u.field
    points = canvas.x if canvas.t is None else np.vstack([canvas.x, canvas.t + 0 * canvas.x[0]])
    values = values_at(u.field, canvas.x, canvas.t)
    truth = finite_values(as_data(exact, "exact", field.dim), points, field.near_field, "exact")
    figure = _figure((13.0, 3.8))
    left, middle, right = figure.subplots(1, 3)
    limits = _limits(u, canvas, truth)
    _draw(left, canvas, values, f"computed {_name(u, canvas)}", limits)
    _draw(middle, canvas, truth, f"exact {_name(u, canvas)}", limits)
    _draw(right, canvas, np.abs(values - truth), "|error|")
    return figure


def plot_samples(u: SolutionRecord, ax: Any, extent: Any) -> Any:
    from matplotlib.lines import Line2D

    samples, field, ax = u.fitted_points(), u.field, axes_for(ax)
    lo, hi = Framing(u, 2).box(extent, REACH)
    shown = ((lo <= samples.x[: field.dim].T) & (hi >= samples.x[: field.dim].T)).all(1)
    vertical = samples.x[1] if len(samples.x) > 1 else samples.region
    handles = []
    for number, role in enumerate(samples.roles):
        if (here := shown & (samples.role == number)).any():
            size = 3 if role == "equation" and len(samples.x) > 1 else 9
            colours = [f"C{region % 10}" for region in samples.region[here]]
            edge = (
                {}
                if role == "initial"
                else {"edgecolors": "k", "linewidths": 0.3 * (role != "equation")}
            )
            ax.scatter(
                samples.x[0, here], vertical[here], size, colours, marker=MARKERS[role], **edge
            )
            handles.append(
                Line2D([], [], color="k", marker=MARKERS[role], linestyle="", label=role)
            )
    label = "region" if len(samples.x) == 1 else "t" if field.dim == 1 else "y"
    ax.set(xlabel="x", ylabel=label, title="sample points, coloured by region")
    ax.set_aspect("equal" if field.dim > 1 else "auto")
    ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1))
    return ax.figure
