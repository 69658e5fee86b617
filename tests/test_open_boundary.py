"""With the open boundary, finite elements are as accurate as with exact Dirichlet data."""

import numpy as np
import pytest
import skfem
from scipy import special
from skfem.helpers import dot, grad

import ddrann_fem as dd

K = 2.0
GAMMA = {"laplace": 0, "screened": K**2, "helmholtz": -(K**2)}
STEP = np.polynomial.Polynomial([0, 0, 0, 0, 0, 126, -420, 540, -315, 70])  # from 0 to 1, smoothly


def equation(kind):
    return dd.Helmholtz(K) if kind == "helmholtz" else dd.Elliptic(gamma=GAMMA[kind])


def kernel(kind, dim, r):
    if dim == 3:
        return np.exp({"laplace": 0, "screened": -K, "helmholtz": 1j * K}[kind] * r) / r
    return (
        -np.log(r)
        if kind == "laplace"
        else special.k0(K * r)
        if kind == "screened"
        else special.hankel1(0, K * r)
    )


def smeared_source(kind, center, width):
    """A point source's field with its core cut out, and the source that makes it so."""
    dim = len(center)

    def distance(p):
        return np.sqrt(sum((p[j] - center[j]) ** 2 for j in range(dim))) + 1e-14

    def exact(p):
        return STEP(np.minimum(distance(p) / width, 1)) * kernel(kind, dim, distance(p))

    def source(p):
        r = distance(p)
        first, second = (STEP.deriv(n)(np.minimum(r / width, 1)) / width**n for n in (1, 2))
        slope = (kernel(kind, dim, r * (1 + 1e-5)) - kernel(kind, dim, r * (1 - 1e-5))) / (2e-5 * r)
        return np.where(
            r < width,
            -(second + (dim - 1) * first / r) * kernel(kind, dim, r) - 2 * first * slope,
            0,
        )

    return exact, source


def compare(basis, kind, exact, source=None, **options):
    """The ratio of the L² errors, the open boundary, and the solution with it."""
    matrix = skfem.BilinearForm(
        lambda u, v, w: dot(grad(u), grad(v)) + GAMMA[kind] * u * v
    ).assemble(basis)
    values = exact(basis.doflocs)
    load = skfem.LinearForm(
        lambda v, w: (source(w.x) if source else 0) * v, dtype=values.dtype
    ).assemble(basis)
    matrix = matrix.astype(values.dtype)
    outside = dd.open_boundary(basis, equation(kind), **options)
    closed = skfem.solve(*skfem.condense(matrix, load, x=values, D=basis.get_dofs()))
    system = matrix + outside.matrix, load + outside.load
    inner = (
        basis.get_dofs("obstacle").all()
        if "obstacle" in (basis.mesh.boundaries or {})
        else np.empty(0, int)
    )
    opened = skfem.solve(*skfem.condense(*system, x=values, D=inner))
    truth = exact(np.asarray(basis.global_coordinates()))
    errors = [
        np.sqrt((np.abs(basis.interpolate(x) - truth) ** 2 * basis.dx).sum())
        for x in (opened, closed)
    ]
    return errors[0] / errors[1], outside, opened


def box(dim, cells, kind=None):
    return (kind or (skfem.MeshTri if dim == 2 else skfem.MeshTet)).init_tensor(
        *[np.linspace(-1, 1, cells + 1)] * dim
    )


def with_obstacle(mesh):
    mesh = mesh.remove_elements(mesh.elements_satisfying(lambda p: np.abs(p).max(0) < 0.5))
    return mesh.with_boundaries({"obstacle": lambda p: np.abs(p).max(0) < 0.6})


def limit(kind, dim):
    return {"at_infinity": dd.Logarithmic()} if (kind, dim) == ("laplace", 2) else {}


@pytest.mark.parametrize("kind", GAMMA)
@pytest.mark.parametrize(
    ("element", "sizes"),
    [
        (skfem.ElementTriP1(), (16, 32, 64)),
        (skfem.ElementTriP2(), (16, 32, 64)),
        (skfem.ElementTetP1(), (4, 8, 12)),
        (skfem.ElementTetP2(), (4, 8)),
    ],
    ids=["TriP1", "TriP2", "TetP1", "TetP2"],
)
def test_three_refinements(kind, element, sizes):
    dim = element.dim
    for cells in sizes:
        exact, _ = smeared_source(kind, (0.1, -0.05, 0.07)[:dim], 0.01)
        basis = skfem.Basis(with_obstacle(box(dim, cells)), element)
        assert compare(basis, kind, exact, **limit(kind, dim))[0] < 1.5


@pytest.mark.parametrize("kind", GAMMA)
@pytest.mark.parametrize(
    ("element", "cells"),
    [(skfem.ElementTriP1(), 40), (skfem.ElementTriP2(), 40), (skfem.ElementTetP1(), 12)],
)
def test_a_source_two_cells_from_the_boundary(kind, element, cells):
    dim, h = element.dim, 2 / cells
    exact, source = smeared_source(kind, (1 - 5 * h, 0.1, 0.0)[:dim], 3 * h)
    basis = skfem.Basis(box(dim, cells), element, intorder=10 if dim == 2 else 7)
    assert compare(basis, kind, exact, source, **limit(kind, dim))[0] < 1.5


@pytest.mark.parametrize("kind", GAMMA)
@pytest.mark.parametrize(
    ("mesh", "element", "center", "width"),
    [
        (skfem.MeshTri.init_lshaped().refined(4), skfem.ElementTriP2(), (-0.45, -0.45), 0.4),
        (skfem.MeshTri2.init_circle(4), skfem.ElementTriP2(), (0.1, 0.05), 0.7),
        (box(2, 16, skfem.MeshQuad), skfem.ElementQuad2(), (0.1, 0.05), 0.7),
        (box(2, 16), skfem.ElementTriP3(), (0.1, 0.05), 0.7),
    ],
    ids=["L-shape", "curved", "quadrilaterals", "P3"],
)
def test_other_outlines_and_the_extension(kind, mesh, element, center, width):
    exact, source = smeared_source(kind, center, width)
    ratio, outside, x = compare(
        skfem.Basis(mesh, element, intorder=10), kind, exact, source, **limit(kind, 2)
    )
    far = np.array([[1.5, -30, 1e5], [1.0, 20, 0]])
    assert ratio < 1.5 and np.abs(outside.extend(x)(far) - exact(far)).max() < 1e-3
    assert np.isnan(outside.extend(x)(center)) and abs(outside.matrix - outside.matrix.T).max() == 0


def frame(xs, ys, thickness):
    """A rectangle of which only some layers of cells are left, around an obstacle."""
    mesh = skfem.MeshTri.init_tensor(xs, ys)
    inner = np.array([[xs[-1 - thickness]], [ys[-1 - thickness]]])
    mesh = mesh.remove_elements(mesh.elements_satisfying(lambda p: (np.abs(p) < inner).all(0)))
    return mesh.with_boundaries({"obstacle": lambda p: (np.abs(p) < inner + 1e-9).all(0)})


@pytest.mark.slow
def test_elements_of_a_high_order_keep_their_digits():
    basis = skfem.Basis(with_obstacle(box(2, 64)), skfem.ElementTriP4())
    exact, _ = smeared_source("helmholtz", (0.1, -0.05), 0.01)
    assert compare(basis, "helmholtz", exact)[0] < 1.5


@pytest.mark.parametrize(
    ("kind", "element", "cells", "half"),
    [
        ("helmholtz", skfem.ElementTriP1(), 200, 1),
        ("screened", skfem.ElementTriP2(), 130, 1),
        ("screened", skfem.ElementTriP1(), 200, 4),
    ],
)
def test_a_long_boundary_in_the_plane(kind, element, cells, half):
    axis = np.linspace(-1, 1, cells + 1)
    basis = skfem.Basis(frame(half * axis, axis, cells // 8), element)
    exact, _ = smeared_source(kind, (0.7 * half, 0.68), 0.01)
    ratio, outside, x = compare(basis, kind, exact)
    far = np.array([[1.01 * half, 2 * half], [0.9, 1.5]])
    assert ratio < 1.5 and np.abs(outside.extend(x)(far) - exact(far)).max() < 1e-4


def test_a_long_boundary_with_a_notch():
    mesh = frame(*[np.linspace(-1, 1, 131)] * 2, 30)
    mesh = mesh.remove_elements(mesh.elements_satisfying(lambda p: p.min(0) > 0.8))
    mesh = mesh.with_boundaries({"obstacle": lambda p: np.abs(p).max(0) < 0.6})
    exact, _ = smeared_source("screened", (0.1, -0.05), 0.01)
    assert compare(skfem.Basis(mesh, skfem.ElementTriP2()), "screened", exact)[0] < 1.5


@pytest.mark.parametrize("kind", ["laplace", "helmholtz"])
def test_a_field_from_outside(kind):
    def background(p):
        return np.exp(1j * K * p[0]) if kind == "helmholtz" else 1 - p[0]

    def exact(p):
        r = np.hypot(*p)
        return (
            background(p) + (special.hankel1(1, K * r) if kind == "helmholtz" else 1 / r) * p[0] / r
        )

    basis = skfem.Basis(with_obstacle(box(2, 32)), skfem.ElementTriP2())
    ratio, outside, x = compare(basis, kind, exact, at_infinity=background)
    assert ratio < 1.5 and outside.extend(x)([3, 4]) == pytest.approx(
        exact(np.array([3, 4])), abs=1e-4
    )


def test_an_unknown_constant_and_a_net_charge():
    basis = skfem.Basis(with_obstacle(box(2, 16)), skfem.ElementTriP2())

    def exact(p):
        return 3 + p[1] / np.hypot(*p) ** 2

    ratio, outside, x = compare(basis, "laplace", exact, at_infinity=dd.Bounded())
    assert ratio < 1.5 and outside.extend(x)([1e9, 0]) == pytest.approx(3, abs=1e-3)
    _, outside, x = compare(basis, "laplace", exact)
    with pytest.raises(dd.ProblemError, match="Logarithmic"):
        outside.extend(x)


@pytest.mark.parametrize(
    ("element", "equation", "boundary", "message"),
    [
        (skfem.ElementVector(skfem.ElementTriP1()), dd.Elliptic(), None, "scalar"),
        (skfem.ElementTriP0(), dd.Elliptic(), None, "Lagrange"),
        (skfem.ElementTriP1(), dd.Elliptic(gamma=1, source=1), None, "no source"),
        (skfem.ElementTriP1(), dd.Elliptic(), "obstacle", "outer boundary"),
        (skfem.ElementTriP1(), dd.Elliptic(), "outr", "'obstacle'"),
    ],
)
def test_refusals(element, equation, boundary, message):
    with pytest.raises(dd.ProblemError, match=message):
        dd.open_boundary(skfem.Basis(with_obstacle(box(2, 8)), element), equation, boundary)


def stretched(half, cells):
    axes = np.linspace(-half, half, cells + 1), np.linspace(-1, 1, cells + 1)
    return skfem.Basis(skfem.MeshTri.init_tensor(*axes), skfem.ElementTriP2(), intorder=10)


@pytest.mark.parametrize("kind", ["laplace", "screened"])
@pytest.mark.parametrize("half", [2, 5, 20])
def test_stretched_cells(kind, half):
    exact, source = smeared_source(kind, (0.02, 0.01), 0.9)
    assert compare(stretched(half, 30), kind, exact, source, **limit(kind, 2))[0] < 1.5


def test_rough_traces_have_positive_energy():
    matrix = dd.open_boundary(stretched(2, 40), equation("screened")).matrix
    dofs = np.unique(matrix.nonzero()[0])
    assert np.linalg.eigvalsh(matrix[dofs][:, dofs].toarray()).min() > 0


def test_a_matrix_that_fails_its_own_test_raises(monkeypatch):
    from ddrann_fem.solvers.open_boundary import driver

    form = driver.trace_form
    monkeypatch.setattr(driver, "trace_form", lambda *arguments: 1.02 * form(*arguments))
    with pytest.raises(dd.ConvergenceError, match="known outer fields") as caught:
        dd.open_boundary(stretched(1, 16), equation("screened"))
    assert caught.value.solution.matrix.nnz


def test_a_mesh_of_two_cells_is_not_refused():
    basis = skfem.Basis(skfem.MeshTri(), skfem.ElementTriP1())
    matrix = dd.open_boundary(basis, dd.Helmholtz(1)).matrix
    assert matrix.sum().imag < 0  # it radiates


def in_a_corner(dim, cells, walls):
    """A mesh whose last `walls` axes start at 0, and the domain that holds it."""
    axes = [
        np.linspace(0 if j >= dim - walls else -1, 1, 1 + cells * (1 + (j < dim - walls)))
        for j in range(dim)
    ]
    mesh = (skfem.MeshTri if dim == 2 else skfem.MeshTet).init_tensor(*axes)
    return with_notch(mesh), dd.Box([-np.inf] * (dim - walls) + [0] * walls, [np.inf] * dim)


def with_notch(mesh):
    whole = mesh.remove_elements(mesh.elements_satisfying(lambda p: np.abs(p).max(0) < 0.5))
    return whole.with_boundaries(
        {"obstacle": lambda p: np.abs(p).max(0) < 0.501, "far": lambda p: np.abs(p).max(0) > 0.999}
    )


def ratio_by_walls(basis, form, exact, outside, grounded=None):
    """The error with the open boundary, over that with exact data on the far boundary."""
    matrix = skfem.BilinearForm(form).assemble(basis)
    values = exact(basis.doflocs)
    inner = np.union1d(basis.get_dofs("obstacle"), basis.get_dofs(grounded or "obstacle"))
    outer = np.union1d(inner, basis.get_dofs("far"))
    closed = skfem.solve(*skfem.condense(matrix, x=values, D=outer))
    opened = skfem.solve(*skfem.condense(matrix + outside.matrix, outside.load, x=values, D=inner))
    points = np.asarray(basis.global_coordinates())
    truth = exact(points.reshape(len(points), -1)).reshape(points.shape[1:])
    errors = [((basis.interpolate(x) - truth) ** 2 * basis.dx).sum() for x in (opened, closed)]
    far = np.outer(np.ones(len(points)), [1.2, 3, 50])
    assert outside.extend(opened)(far) == pytest.approx(exact(far), abs=0.02 * np.abs(values).max())
    return np.sqrt(errors[0] / errors[1])


@pytest.mark.parametrize(
    "element, cells, walls",
    [
        (skfem.ElementTriP1(), 16, 1),
        (skfem.ElementTriP2(), 16, 2),
        (skfem.ElementTetP1(), 6, 1),
        (skfem.ElementTetP2(), 4, 3),
    ],
)
@pytest.mark.parametrize("parity", [1, -1])
def test_half_spaces_quadrants_and_octants(element, cells, walls, parity):
    dim = element.dim
    mesh, domain = in_a_corner(dim, cells, walls)

    def exact(p):
        side = 0.2 * np.eye(dim)[:, -1:]
        pair = (kernel("laplace", dim, np.linalg.norm(p - s * side, axis=0)) for s in (1, -1))
        return next(pair) + parity * next(pair)

    conditions = dict.fromkeys(domain.names, dd.Neumann(0))
    conditions[domain.names[-1]] = dd.Neumann(0) if parity > 0 else dd.Dirichlet(0)
    options = limit("laplace", dim) if parity > 0 else {}
    basis = skfem.Basis(mesh, element)
    outside = dd.open_boundary(
        basis, dd.Elliptic(), domain=domain, conditions=conditions, **options
    )
    grounded = None if parity > 0 else (lambda p: p[-1] == 0)
    assert (
        ratio_by_walls(basis, lambda u, v, w: dot(grad(u), grad(v)), exact, outside, grounded) < 1.5
    )


@pytest.mark.parametrize("element, cells", [(skfem.ElementTriP2(), 16), (skfem.ElementTetP1(), 4)])
@pytest.mark.parametrize("depth", [0.75, 1.5])
def test_layered_ground(element, cells, depth):
    dim, below = element.dim, 5.0
    mesh, domain = in_a_corner(dim, cells, 1)
    k = (1 - below) / (1 + below)

    def exact(p):
        n = np.arange(-80, 81)[:, None]
        weights = k ** np.abs(n) * np.where(p[-1] < depth, 1, (1 + k) * (n >= 0))
        r = np.hypot(np.linalg.norm(p[:-1], axis=0), p[-1] + 2 * n * depth)
        return (weights * kernel("laplace", dim, r)).sum(0)

    beta = dd.Piecewise({dd.Box([-np.inf] * dim, [np.inf] * (dim - 1) + [depth]): 1}, below)
    basis = skfem.Basis(mesh, element)
    options = {"domain": domain, "conditions": dd.Neumann(0), **limit("laplace", dim)}
    outside = dd.open_boundary(basis, dd.Elliptic(beta), "far", **options)

    def form(u, v, w):
        return np.where(w.x[-1] < depth, 1, below) * dot(grad(u), grad(v))

    assert ratio_by_walls(basis, form, exact, outside) < 1.5


def test_a_matrix_beta_and_a_flow():
    beta, flow = np.array([[2.0, 0.5], [0.5, 1.0]]), np.array([3.0, 1.0])
    inverse = np.linalg.inv(beta)

    def exact(p):
        r = np.sqrt((p * (inverse @ p)).sum(0))
        return np.exp(flow @ inverse @ p / 2) * special.k0(np.sqrt(flow @ inverse @ flow) * r / 2)

    def form(u, v, w):
        return dot(np.tensordot(beta, grad(u), 1), grad(v)) + np.tensordot(flow, grad(u), 1) * v

    basis = skfem.Basis(with_notch(box(2, 24)), skfem.ElementTriP2())
    outside = dd.open_boundary(basis, dd.Elliptic(beta, velocity=flow))
    assert ratio_by_walls(basis, form, exact, outside) < 1.5


def test_a_boundary_that_ends_on_a_wall_asks_for_the_domain():
    mesh, domain = in_a_corner(2, 4, 1)
    basis = skfem.Basis(mesh, skfem.ElementTriP1())
    with pytest.raises(dd.ProblemError, match="domain=") as caught:
        dd.open_boundary(basis, dd.Elliptic(), "far")
    assert "Leave out" not in str(caught.value)
    with pytest.raises(dd.ProblemError, match="Dirichlet.0., Neumann.0."):
        dd.open_boundary(basis, dd.Elliptic(gamma=1), domain=domain, conditions=dd.Neumann(1))
    with pytest.raises(dd.ProblemError, match="no condition on 'ymin'"):
        dd.open_boundary(basis, dd.Elliptic(gamma=1), domain=domain)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("element", "cells"), [(skfem.ElementTetP1(), 21), (skfem.ElementTetP2(), 11)]
)
@pytest.mark.parametrize("kind", ["laplace", "helmholtz"])
def test_a_large_mesh_in_space(kind, element, cells):
    basis = skfem.Basis(box(3, cells), element)
    assert compare(basis, kind, *smeared_source(kind, (0.3, 0.2, 0), 0.6))[0] < 1.5
