"""Physical problems in SI units, with answers from closed forms and series."""

from . import nonlinear, potentials, rods, states, transients, waves
from .measure import CASES, true_error

__all__ = [
    "CASES",
    "nonlinear",
    "potentials",
    "rods",
    "states",
    "transients",
    "true_error",
    "waves",
]
