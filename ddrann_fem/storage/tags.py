"""The file format: each tag, its fields and their defaults, and the class that it builds.

Tags and field names never change. The classes behind them may be renamed, and may gain fields with
defaults. To save such a field, add it here with the default that older files should get.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields
from functools import cached_property
from typing import Any

from ..core import assign
from ..geometry import symmetry
from ..geometry.cells import Compactification
from ..geometry.ellipsoids import NO_BALLS, Ball, Balls, Ellipsoid, Tubes
from ..geometry.enclosure import Enclosure
from ..geometry.facets import Polygon
from ..geometry.materials import MaterialGeometry
from ..geometry.meridian import AxisBox
from ..geometry.mesh_shape import MeshShape
from ..geometry.panels import Panels
from ..geometry.partition import CellPartition, ShapePartition
from ..geometry.samplers import Normal, Polar, Spread, Uniform
from ..geometry.shapes import BoundaryPart, Box, Domain, NearField, Space
from ..geometry.sheet import Sheet
from ..methods.least_squares import Collocation, PetrovGalerkin
from ..methods.plan import Plan
from ..methods.regions import FarFeatures, Region, SineFeatures, SourceFeatures, TensorFeatures
from ..methods.spectral import Hermite, Laguerre
from ..networks.base import Joined, Neutral, Radial, Regular, Selected, Weighted
from ..networks.chains import Chain
from ..networks.corners import CornerFunctions
from ..networks.flat_harmonics import FlatHarmonics
from ..networks.grids import GridNetwork
from ..networks.kernels import FreeSpace
from ..networks.layers import Layered
from ..networks.mapped import Affine, Enveloped, Inverted, Projective
from ..networks.meridians import Meridians
from ..networks.panels import PanelNetwork
from ..networks.parametrix import Parametrix
from ..networks.rings import Centered, Rings
from ..networks.shells import ShellNetwork
from ..networks.solid_angle import SolidAngle
from ..networks.sources import Segments, Sources
from ..networks.spectral import SpectralNetwork
from ..networks.strips import Strip
from ..networks.tensor import TensorNetwork
from ..networks.waves import Waves
from ..networks.wrappers import Mirrored, Stretched
from ..problem.breaks import Branch
from ..problem.data import ZERO, Cases, Constant, Stack
from ..problem.formulas import Formula
from ..solution.field import Field, Timeline
from ..solution.record import Samples, SolutionRecord
from ..solution.report import Report, Residual


@dataclass(frozen=True)
class Tag:
    """`names` lists the fields in the file, as `name` or as `name:attribute` where those differ."""

    kind: type
    names: str
    defaults: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def attributes(self) -> dict[str, str]:
        """The attribute that holds each field."""
        pairs = (name.split(":") for name in self.names.split())
        return {pair[0]: pair[-1] for pair in pairs}

    def content(self, instance: Any) -> dict[str, Any]:
        return {name: getattr(instance, attribute) for name, attribute in self.attributes.items()}

    def build(self, content: Mapping[str, Any]) -> Any:
        """An instance, made without its constructor, which would check and convert it again."""
        instance: Any = object.__new__(self.kind)
        content = {**self.defaults, **content}
        values = {attribute: content[name] for name, attribute in self.attributes.items()}
        for unsaved in (entry for entry in fields(instance) if entry.name not in values):
            factory = unsaved.default_factory
            values[unsaved.name] = unsaved.default if factory is MISSING else factory()
        assign(instance, **values)
        return instance


_ELLIPSOID = "center semi_axes rotation name"
_EXTERIOR = "inner center axes reach decay wavenumber middle half"
_METHOD = (
    "regions features boundary interface boundary_weight interface_weight scale_rows ridge plan"
)

TAGS = {
    # Geometry
    "Box": Tag(Box, "lo hi name"),
    "Space": Tag(Space, "lo hi name"),
    "Ellipsoid": Tag(Ellipsoid, _ELLIPSOID),
    "Ball": Tag(Ball, _ELLIPSOID),
    "Polygon": Tag(Polygon, "facets name"),
    "MeshShape": Tag(MeshShape, "facets name"),
    "Enclosure": Tag(Enclosure, "facets name signs"),
    "Sheet": Tag(Sheet, "facets name"),
    "BoundaryPart": Tag(BoundaryPart, "name shape bodies"),
    "Domain": Tag(Domain, "outer holes parts symmetry", {"parts": (), "symmetry": None}),
    "AxisBox": Tag(AxisBox, "lo hi name"),
    "Axisymmetric": Tag(symmetry.Axisymmetric, "order"),
    "RadialSymmetry": Tag(symmetry.Radial, "dim order"),
    "Scene": Tag(MaterialGeometry, "domain groups"),
    "Frame": Tag(NearField, "center length"),
    "Atlas": Tag(Compactification, "lo hi center length"),
    "Tubes": Tag(Tubes, "centers radii halves names"),
    "Balls": Tag(Balls, "centers radii"),
    "Panels": Tag(Panels, "shape piece lo hi"),
    "ShapePartition": Tag(ShapePartition, "scene:geometry tiles labels shapes"),
    "CellPartition": Tag(CellPartition, "scene:geometry tiles labels atlas:mapping cells boxes"),
    # Networks
    "Waves": Tag(Waves, "frequencies"),
    "TensorNetwork": Tag(TensorNetwork, "activations weights biases"),
    "SpectralNetwork": Tag(SpectralNetwork, "family count dim"),
    "Chain": Tag(Chain, "breaks foci degrees frequencies"),
    "GridNetwork": Tag(GridNetwork, "chains"),
    "ShellNetwork": Tag(ShellNetwork, "center transform radii degree waves wavenumber"),
    "Radial": Tag(Radial, "kind center length axes"),
    "Regular": Tag(Regular, "center length kappa_squared with_source angles", {"angles": 0}),
    "CornerFunctions": Tag(CornerFunctions, "terms"),
    "Parametrix": Tag(Parametrix, "powers coefficients"),
    "Joined": Tag(Joined, "parts"),
    "Affine": Tag(Affine, "inner center transform"),
    "Enveloped": Tag(Enveloped, "inner"),
    "Inverted": Tag(Inverted, _EXTERIOR),
    "Projective": Tag(Projective, f"{_EXTERIOR} axis sign length logarithmic rotation"),
    "Sources": Tag(Sources, "centers kernel moments sink"),
    "Segments": Tag(Segments, "centers kernel moments:half"),
    "PanelNetwork": Tag(
        PanelNetwork,
        "corners side slack tiny reach entries values kappa mirrors names owner closed layers",
        {"layers": None},
    ),
    "Weighted": Tag(Weighted, "inner weights"),
    "Neutral": Tag(Neutral, "inner shares"),
    "Selected": Tag(Selected, "inner columns"),
    "Meridians": Tag(Meridians, "center axes rotation kernel degree count"),
    "FlatHarmonics": Tag(FlatHarmonics, "center axes rotation kernel degree"),
    "Strip": Tag(Strip, "ends tips degree kernel"),
    "SolidAngle": Tag(SolidAngle, "segments inward"),
    "FreeSpace": Tag(FreeSpace, "kappa real drift", {"drift": ()}),
    "Stretched": Tag(Stretched, "inner transform"),
    "Rings": Tag(Rings, "inner order"),
    "Centered": Tag(Centered, "inner dim"),
    "Layered": Tag(Layered, "inner axis faces directs paths depths strengths absorbs fit_error"),
    "Mirrored": Tag(Mirrored, "inner mirrors"),
    # Data
    "Constant": Tag(Constant, "value"),
    "Stack": Tag(Stack, "entries"),
    "Cases": Tag(Cases, "shapes values"),
    "Branch": Tag(Branch, "own whole"),
    "Formula": Tag(Formula, "expression dim"),
    # Settings
    "Collocation": Tag(Collocation, f"{_METHOD} interior initial window"),
    "PetrovGalerkin": Tag(PetrovGalerkin, f"{_METHOD} cut cells stretch element quadrature"),
    "Laguerre": Tag(Laguerre, "n scale"),
    "Hermite": Tag(Hermite, "n scale"),
    "Plan": Tag(Plan, "kind dim tol values"),
    "Region": Tag(Region, "shape features"),
    "TensorFeatures": Tag(
        TensorFeatures, "count activation scale strategy bounds hidden center length"
    ),
    "SineFeatures": Tag(SineFeatures, "count bandwidth"),
    "FarFeatures": Tag(FarFeatures, "count decay bandwidth center"),
    "SourceFeatures": Tag(SourceFeatures, "count depth"),
    "Uniform": Tag(Uniform, "count sequence lo hi"),
    "Normal": Tag(Normal, "count sequence mean deviation"),
    "Polar": Tag(Polar, "count sequence mean deviation center"),
    "Spread": Tag(Spread, "count sequence"),
    # The result
    "Timeline": Tag(Timeline, "breaks series"),
    "Field": Tag(
        Field,
        "partition networks weights lifted background frame:near_field step complex_ t_end "
        "timeline window logarithmic wavenumber more sources margins",
        {"more": (), "sources": NO_BALLS, "margins": NO_BALLS},
    ),
    "Residual": Tag(Residual, "block regions rows fit fresh fresh_max"),
    "Report": Tag(
        Report,
        "error_estimate unknowns rows regions tol worst_point residuals value_jump flux_jump "
        "tail_residual weight_sums history timings settings seed window margin left_out:_left_out "
        "goal_estimate",
        {"margin": None, "left_out": (), "goal_estimate": None},
    ),
    "Samples": Tag(Samples, "x role region roles"),
    "Solution": Tag(
        SolutionRecord,
        "report _field:field _beta:beta _samples:samples _test_mesh:test_mesh _fluxes:fluxes "
        "polarization",
        {"polarization": ZERO},
    ),
}
