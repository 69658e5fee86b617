"""An exact boundary condition for a scikit-fem mesh."""

from .driver import OpenBoundary, open_boundary

__all__ = ["OpenBoundary", "open_boundary"]
