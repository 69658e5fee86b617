"""The surfaces of the bodies as small cells, with u and its normal flux on them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..core import Array
from ..errors import ProblemError
from ..geometry.ellipsoids import Ellipsoid
from ..geometry.materials import Contact
from ..geometry.panels import Panels, Surface
from ..geometry.shapes import Shape
from ..networks.couplings import mean_slopes
from ..networks.jets import Operator
from ..networks.panels import split_off_panels
from .flux import Fluxes
from .record import SolutionRecord

CELLS = {2: 400, 3: 4000}  # at least, on one body,
MOST_CELLS = 100_000  # unless all would have more than this
CROWDED = {2: 6, 3: 40}  # fitted points, beyond which a cell is split
MOST_SPLITS = 18
INSET = 1e-6  # of a cell: where u is taken for its corners
INTERFACE = -1  # the number of a surface between two materials
CORNERS = {2: [[0.0, 1.0]], 3: [[0.0, 1.0, 1.0, 0.0], [0.0, 0.0, 1.0, 1.0]]}


class SurfaceCells(NamedTuple):
    """Segments or quadrilaterals with `corners` (k, d, n), u at those, and values for each cell."""

    corners: Array
    u: Array
    flux: Array
    boundary: Array


def surface_cells(record: SolutionRecord, t: float | None) -> SurfaceCells:
    field = record.field
    if record.beta is None:
        raise ProblemError(
            "The flux needs beta, which was a Python function and is not in the saved file. Give "
            "beta as a SymPy expression, or export before saving."
        )
    fluxes = Fluxes(record, record.beta, t)
    found = list(_of_panels(fluxes))
    shapes = [s for s in field.geometry.shapes if s.bounded and s.dim > 1]
    if found:
        shapes = [shape for shape in shapes if isinstance(shape, Ellipsoid)]
    count = min(CELLS.get(field.dim, 0), MOST_CELLS // max(len(shapes), 1))
    found += [cells for shape in shapes for cells in _of_shape(fluxes, shape, count)]
    if not found:
        raise ProblemError("This solution has no bounded bodies in 2D or 3D. Use u.export.")
    return SurfaceCells(*(np.concatenate(part, axis=-1) for part in zip(*found, strict=True)))


def _cells(fluxes: Fluxes, contact: Contact, corners: Array, side: Array) -> SurfaceCells:
    """The `side` of each cell's middle is a point just off it, in the contact's first material."""
    field = fluxes.field
    middle = corners.mean(0)
    x = np.hstack(list(corners + INSET * (middle - corners)))
    u = field(fluxes.with_time(x), side=fluxes.with_time(np.tile(side, len(corners))))
    name = contact.name
    number = INTERFACE if name is None else field.geometry.domain.names.index(name)
    at = side if field.geometry.sheets and field.dim == 2 else contact.x  # a strip has two sides
    flux = fluxes.normal_flux(contact._replace(labels=contact.labels[:1], x=at), side, False)
    return SurfaceCells(corners, u.reshape(len(corners), -1), flux, np.full(len(flux), number))


def _of_panels(fluxes: Fluxes) -> Iterator[SurfaceCells]:
    """The flux varies too much along a panel at an edge for its middle to stand for it."""
    field = fluxes.field
    labels = field.partition.labels.tolist()
    for network, all_weights, label in zip(field.networks, field.weights, labels, strict=True):
        panels, _ = split_off_panels(network)
        beta = fluxes.beta.within(field.geometry.inside(label)).constant
        if panels is None or beta is None:
            continue
        quads = panels.own.quads
        weights = all_weights[: panels.width]
        means = beta.flat[0] * mean_slopes(panels, weights)
        for number, name in enumerate(panels.names):
            own = np.flatnonzero((panels.owner == number) & (bool(name) | (panels.side > 0)))
            if not len(own):
                continue
            outward = -(quads.side * quads.normal)[:, own]
            contact = Contact((label,), name, quads.center[:, own], outward, own)
            side = contact.x - 10 * panels.slack[own] * outward
            cells = _cells(fluxes, contact, panels.corners[:, :, own], side)
            if name is None or not fluxes.is_neumann(name):
                middles = panels.combine(
                    contact.x, Operator(gradient=beta.flat[0] * outward), weights
                )
                whole = fluxes.normal_flux(contact._replace(name=None), side, False)
                cells = cells._replace(
                    flux=means[own] + (whole - middles) * (panels.side[own] != 0)
                )
            yield cells


def _of_shape(fluxes: Fluxes, shape: Shape, count: int) -> Iterator[SurfaceCells]:
    field = fluxes.field
    surface = _resolved(fluxes, shape, count)
    every = np.arange(len(surface.panels))
    corners = np.array(
        [surface.at(every, s[:, None] + 0 * every).x for s in np.transpose(CORNERS[field.dim])]
    )
    middle = surface.at(every, np.full((field.dim - 1, len(every)), 0.5))
    sides = []
    for contact in field.geometry.contacts(shape, middle.x, middle.normal, shape.size):
        side = contact.x - field.geometry.step_off(contact.x, contact.normal, shape.size)
        sides.append((contact.origin, _cells(fluxes, contact, corners[:, :, contact.origin], side)))
    if not shape.thin:
        yield from (cells for _, cells in sides)
    elif sides:  # each cell is seen from both sides
        origin = np.concatenate([origin for origin, _ in sides])
        cells = SurfaceCells(
            *(np.concatenate(p, -1) for p in zip(*(c for _, c in sides), strict=True))
        )
        total = np.zeros(len(every), cells.flux.dtype)
        np.add.at(total, origin, cells.flux)
        seen, first = np.unique(origin, return_index=True)
        yield SurfaceCells(*(part[..., first] for part in cells))._replace(flux=total[seen])


def _resolved(fluxes: Fluxes, shape: Shape, count: int) -> Surface:
    """With `count` cells or more, and smaller ones where the solve found detail."""
    field = fluxes.field
    across = field.dim - 1
    panels = Panels.covering([shape])
    for _ in range(MOST_SPLITS):
        surface = Surface([shape], field.near_field, panels)
        areas = surface.areas()
        middles = surface.at(np.arange(len(panels)), np.full((across, len(panels)), 0.5)).x
        marked = fluxes.crowded(middles, areas ** (1 / across) / 2, CROWDED[field.dim])
        gaps = np.linalg.norm(middles[:, :, None] - shape.corners[:, None], axis=0)
        marked |= (gaps.min(1, initial=np.inf) < 2 * areas) & (shape.corners.size < count)
        marked = marked & (len(panels) < 4 * count) | (areas > 2 * areas.sum() / count)
        if not marked.any():
            break
        panels, _ = panels.split(marked)
    return surface
