"""The parts for setting a method by hand: regions, features, samplers and quadrature rules."""

from .geometry.samplers import Normal, Polar, Spread, Uniform
from .methods.regions import FarFeatures, Region, SineFeatures, SourceFeatures, TensorFeatures
from .networks.activations import Activation
from .solution.rules import HermiteGauss, LaguerreGauss, MappedLegendre

__all__ = [
    "Activation",
    "FarFeatures",
    "HermiteGauss",
    "LaguerreGauss",
    "MappedLegendre",
    "Normal",
    "Polar",
    "Region",
    "SineFeatures",
    "SourceFeatures",
    "Spread",
    "TensorFeatures",
    "Uniform",
]
