import io
import zipfile
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from cases import DISK, HALF_LINE, case, x
from fixtures.make_fixtures import SOLUTIONS
from hypothesis import given, settings
from hypothesis import strategies as st

import ddrann_fem as dd
from ddrann_fem.expert import Activation, Region, TensorFeatures
from ddrann_fem.storage.migrations import VERSION

FIXTURES = Path(__file__).parent / "fixtures"
POINTS = np.random.default_rng(0).uniform(0, 3, (3, 50))


def values(u, dim, timed):
    arguments = (POINTS[:dim], 0.3) if timed else (POINTS[:dim],)
    return np.vstack([u(*arguments), u.grad(*arguments)])


@pytest.mark.parametrize("name", SOLUTIONS)
def test_a_loaded_solution_is_identical(name, tmp_path):
    reference, method, tol = SOLUTIONS[name]
    problem = reference.problem
    u = dd.solve(problem, method, tol=tol)
    u.save(tmp_path / "u.npz")
    loaded, shape = dd.load(tmp_path / "u.npz"), (problem.dim, problem.t_end)
    assert np.array_equal(values(loaded, *shape), values(u, *shape), equal_nan=True)
    assert str(loaded.report) == str(u.report)
    loaded.export(tmp_path / "u.vtu", resolution=4)
    assert loaded.plot().axes
    first, again = (dd.solve(problem, found.report.settings) for found in (u, loaded))
    assert again.report.history == first.report.history
    with np.load(tmp_path / "u.npz", allow_pickle=False) as file:
        assert all(file[key].dtype != object for key in file)


@pytest.mark.parametrize("version", range(1, VERSION + 1))
@pytest.mark.parametrize("name", SOLUTIONS)
def test_files_of_every_version_open(name, version):
    reference, u = SOLUTIONS[name][0], dd.load(FIXTURES / f"version_{version}_{name}.npz")
    problem = reference.problem
    points = POINTS[: problem.dim, problem.domain.contains(POINTS[: problem.dim])]
    times = [0.3] if problem.t_end else []
    error = np.abs(u(points, *times) - reference.exact(points, *times)).max()
    assert error < 3 * u.report.error_estimate < 0.1


def test_functions_are_passed_again_or_replaced_by_their_results(tmp_path):
    wave, path = case("H1"), tmp_path / "wave.npz"
    u = dd.solve(wave.problem)
    u.save(path)
    for wrong in None, lambda p: np.exp(9j * p[0]):
        with pytest.raises(dd.ProblemError, match="at_infinity"):
            dd.load(path, wrong)
    loaded = dd.load(path, at_infinity=wave.background)
    assert loaded([2, 1]) == u([2, 1]) and loaded.far_field([0, 1]) == u.far_field([0, 1])
    dd.solve(dd.Problem(HALF_LINE, dd.Elliptic(lambda p: 4, 1), dd.Dirichlet(1))).save(path)
    assert dd.load(path).flux("xmin") == pytest.approx(2, rel=1e-5)


def test_formulas_survive(tmp_path):
    background = sp.Piecewise(
        (sp.besselj(0, x) / 3, x < 2), (sp.pi * sp.sqrt(2) * abs(x) ** 0.1, True)
    )
    from ddrann_fem.storage.codec import Encoder, decode

    assert decode([], Encoder()(background), {}) == background
    u = dd.solve(dd.Problem(DISK, dd.Helmholtz(1.1), dd.Dirichlet(0), at_infinity=sp.exp(1.1j * x)))
    u.save(tmp_path / "u")
    assert dd.load(tmp_path / "u")([3, 1]) == u([3, 1])


def test_code_is_not_saved_and_nothing_is_lost(tmp_path):
    own = Activation(np.sin, np.cos, lambda z: -np.sin(z))
    method = dd.Collocation(
        regions=[Region(dd.Box(0, 2), TensorFeatures(9, own)), Region()], features=9
    )
    (tmp_path / "u.npz").write_text("old")
    with pytest.raises(dd.FileFormatError, match="Activation"):
        dd.solve(case("P1").problem, method).save(tmp_path / "u.npz")
    assert (tmp_path / "u.npz").read_text() == "old"


@settings(max_examples=150)
@given(where=st.floats(0, 0.9999), bit=st.integers(0, 8))
def test_damage_is_refused_or_harmless(where, bit, tmp_path_factory):
    original = FIXTURES / "version_1_sources.npz"
    content, path = bytearray(original.read_bytes()), tmp_path_factory.mktemp("damaged") / "u.npz"
    position = int(where * len(content))
    content[position] ^= (1 << bit) % 256
    path.write_bytes(content[:position] if bit == 8 else content)
    try:
        loaded = dd.load(path)
    except (dd.FileFormatError, dd.LimitError):
        return
    assert bit != 8 and loaded([2, 1]) == dd.load(original)([2, 1])


def test_newer_foreign_and_huge_files(tmp_path):
    path = tmp_path / "u.npz"
    with np.load(FIXTURES / "version_1_sources.npz") as file:
        np.savez(path, **{**file, "version": 99})
    with pytest.raises(dd.FileFormatError, match="upgrade"):
        dd.load(path)
    np.savez(path, data=np.array([print], dtype=object))
    with pytest.raises(dd.FileFormatError):
        dd.load(path)
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("float64.npy", header.getvalue())
    with pytest.raises(dd.LimitError):
        dd.load(path)
