"""Bound states."""

from .driver import Spectrum, eigensolve

__all__ = ["Spectrum", "eigensolve"]
