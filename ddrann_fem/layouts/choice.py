"""The order in which layouts are tried."""

from __future__ import annotations

from .base import Layout, LayoutKind, Request
from .by_hand.layout import HandLayout
from .panels.layout import PANELS
from .panels.surfaces import FlatSurfaces
from .patches.layout import PATCHES
from .shells.layout import SHELLS
from .sources.layout import SOURCES
from .sources.placement import Surfaces
from .tensor.kind import TENSOR, stands_alone

KINDS = (SOURCES, PANELS, TENSOR, SHELLS, PATCHES)  # from the cheapest to the most general


def kinds_for(request: Request) -> tuple[LayoutKind, ...]:
    """The kinds in the order in which to try them."""
    kinds = (SOURCES, PANELS) if request.carried else KINDS
    if not request.carried and stands_alone(request):  # its flat faces lie along a grid
        return (
            (SOURCES, TENSOR, PATCHES)
            if request.smooth_only
            else (SOURCES, TENSOR, PANELS, PATCHES)
        )
    surfaces = FlatSurfaces.of(request)
    if surfaces is not None and surfaces.surely_singular:
        return PANELS, *(kind for kind in kinds if kind is not PANELS)
    if surfaces is not None and request.smooth_only:
        return (SOURCES,) if request.carried or Surfaces.of(request) else (PATCHES,)
    return kinds


def given_layout(request: Request) -> Layout | None:
    """The layout that the user's settings spell out, if they do and it fits the problem."""
    plan = request.method.plan
    if plan is not None:
        kind = next((kind for kind in KINDS if kind.name == plan.kind), None)
        return None if kind is None else kind.from_plan(request, plan)
    return HandLayout(request) if request.method.by_hand else None
