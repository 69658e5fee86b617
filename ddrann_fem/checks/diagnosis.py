"""Say why a tolerance was not met, from what is found at the place where the error is largest."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from ..analysis.charts import box_chart
from ..analysis.reading import Analysis
from ..analysis.scan import over_times, rough_spots, signal_of
from ..core import Array, show
from ..geometry.faces import creases_of
from ..geometry.shapes import Shape
from ..problem.breaks import piecewise_to_type
from ..problem.data import smooth_parts
from .residuals import Assessment

NEARBY = 0.08  # of a shape's size, or of the near field: a feature this close can be to blame
EDGE_ADVICE = (
    " Its maximum error is seldom below 2e-3. Fluxes and values elsewhere are far better: name "
    "what you need, as in goal=lambda u: u.flux(name)."
)
SCAN_NODES = 5000  # of a search for a jump,
SCAN_SPOTS = 8  # and the places that it follows
CHORDS = 96  # through that neighbourhood, to find the surfaces in it
OPPOSED = -0.7  # the cosine between two normals from which they are the sides of something thin
FAR_OUT = 3.0  # near fields
SURPRISE = 10.0  # an audit that finds this many times the residuals has found something else
ROUNDING = 1e-10  # an estimate below this needs no other cause
MANY_WAVELENGTHS = {1: 300.0, 2: 15.0, 3: 3.0}  # across the near field


def cause_of_shortfall(analysis: Analysis, assessment: Assessment) -> str:
    """One or two sentences: where the error is, what is there, and what to do about it."""
    audit = assessment.audit
    if audit is not None and audit.error >= max(assessment.estimate, SURPRISE * assessment.local):
        return (
            f"An independent audit found that {audit.what} fails at {show(audit.point)}. If the "
            "data has a narrow feature there, give it as a SymPy expression, or mark its place "
            "with dd.Piecewise({shape: f}, f)."
        )
    batch, point = assessment.worst
    place = f"on the boundary '{batch.name}'" if batch.name else f"in the {batch.role} rows"
    found = f"The largest residual is {place}, at {show(point)}."
    if assessment.estimate < ROUNDING:
        return found
    x = point[: analysis.pointwise.dim, None]
    for test in (_jumping_value, _rough_data, _singular_geometry, _hard_equation, _any_jump):
        if cause := test(analysis, x):
            return f"{found} {cause}"
    if assessment.magnified and assessment.estimate > 100 * assessment.local:
        return (
            f"{found} The problem magnifies small residuals, as it does near a resonance, or if "
            "nothing fixes the level of u in some part of the domain."
        )
    return f"{found} Nothing there was found to be singular, so u just has much fine detail."


def _is_near(analysis: Analysis, points: Array, x: Array) -> bool:
    reach = NEARBY * analysis.pointwise.near_field.length
    return bool((np.linalg.norm(points - x, axis=0) < reach).any())


def _jumping_value(analysis: Analysis, x: Array) -> str:
    for seam in analysis.inventory.seams:
        if seam.in_value and len(x) == 3:
            nearest = seam.x[:, np.linalg.norm(seam.x - x, axis=0).argmin()]
            return (
                f"The Dirichlet data on '{seam.name}' jumps at {show(nearest)}, so no maximum "
                "error can be small. In 3D that converges on flat faces only, and slowly: give a "
                "larger margin or a goal, or smooth the data."
            )
    return ""


def _rough_data(analysis: Analysis, x: Array) -> str:
    inventory = analysis.inventory
    for seam in inventory.seams:
        if _is_near(analysis, seam.x, x):
            return f"The data on '{seam.name}' jumps there, which makes the gradient of u infinite."
    if cause := _jump_within(analysis, x, NEARBY * inventory.near_field.length):
        return cause
    if analysis.source_balls.hold(x)[0]:
        return "That is beside a point source, where the coefficients leave u more fine detail."
    if _is_near(analysis, inventory.singular, x):
        return "Some data is singular there. Use dd.PointSource, or put a small hole there."
    return ""


def _any_jump(analysis: Analysis, x: Array) -> str:
    """A jump spoils all of the cell or the line that it crosses."""
    near_field = analysis.inventory.near_field
    return _jump_within(analysis, near_field.center[:, None], near_field.length)


def _jump_within(analysis: Analysis, x: Array, reach: float) -> str:
    problem = analysis.pointwise.problem
    chart = box_chart(x - reach, x + reach)
    for data, where in (part for datum in problem.volume_data for part in smooth_parts(datum)):
        signal = signal_of(data, (problem.domain.touches, *where))
        signal = over_times(signal, np.array([problem.t_end or 0] * data.timed))
        spots = rough_spots(signal, chart, SCAN_NODES, SCAN_SPOTS)
        if spots.jumps.any():
            return (
                f"Some data jumps or is infinite at {show(spots.x[:, spots.jumps][:, 0])}, where "
                f"the networks do not follow it. {piecewise_to_type(data, problem.dim)}"
            )
    return ""


def _singular_geometry(analysis: Analysis, x: Array) -> str:
    geometry = analysis.pointwise.problem.geometry
    rng = np.random.default_rng(0)
    sizes = [s.size for s in geometry.shapes if s.bounded and s.contains(x, -NEARBY * s.size).all()]
    reach = NEARBY * min([*sizes, analysis.pointwise.near_field.length])
    start, end = x + reach * rng.uniform(-1, 1, (2, len(x), CHORDS))
    met = {}
    for shape in geometry.shapes:
        segment, fraction, normal = shape.cross(start, end)
        if len(segment):
            met[shape] = start[:, segment] + fraction * (end - start)[:, segment], normal
    for shape, (_, normal) in met.items():
        name = shape.names[shape.face(normal[:, :1])[0]]
        if _distance_to_crease(shape, x) < reach:
            kind = "a corner" if shape.dim == 2 else "an edge"
            advice = EDGE_ADVICE * (shape.dim == 3)
            return f"'{name}' has {kind} there, at which u is singular.{advice}"
        if (normal.T @ normal).min() < OPPOSED:
            return f"'{name}' is thin there, or sharply curved, against its size."
    for a, b in combinations(met, 2):
        held = b.contains(met[a][0])
        if held.any() and not held.all():
            return "Two surfaces meet there, and u is singular where they do."
    if len(met) > 1:
        return "Two surfaces leave a narrow gap or a thin layer there, against their sizes."
    return ""


def _distance_to_crease(shape: Shape, x: Array) -> float:
    if shape.dim < 3:
        return float(np.linalg.norm(shape.corners - x, axis=0).min(initial=np.inf))
    start, end = creases_of(shape)
    along = ((x - start) * (end - start)).sum(0) / ((end - start) ** 2).sum(0)
    gaps = start + along.clip(0, 1) * (end - start) - x
    return float(np.linalg.norm(gaps, axis=0).min(initial=np.inf))


def _hard_equation(analysis: Analysis, x: Array) -> str:
    pointwise = analysis.pointwise
    near_field = pointwise.near_field
    wavelengths = abs(analysis.infinity.wavenumber) * near_field.length / np.pi
    if wavelengths > MANY_WAVELENGTHS[pointwise.dim]:
        return f"The problem is {wavelengths:.0f} wavelengths across."
    if near_field.distance(x)[0] > FAR_OUT * near_field.length:
        if not pointwise.problem.coefficients.velocity.zero:
            return "That is far out, where the flow draws u into a long and narrow wake."
        return (
            "That is far out, where u decays slowly or oscillates. Put what it does there into "
            "at_infinity, if you know it."
        )
    return ""
