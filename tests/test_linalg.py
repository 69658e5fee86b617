import threading
from functools import partial

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from ddrann_fem.linalg import condensed, lapack
from ddrann_fem.linalg.blocks import Part, Rows
from ddrann_fem.linalg.dense import DenseFactorization
from ddrann_fem.linalg.iterative import Iterative
from ddrann_fem.linalg.threads import blas_threads
from ddrann_fem.linalg.workers import Workers

WIDTH, PATCHES = 40, 12


@pytest.fixture(params=["capsules", "public"])
def either_lapack(request, monkeypatch):
    """With "public", one of SciPy's capsules seems to have changed its signature."""
    if request.param == "public":
        monkeypatch.setitem(lapack.SIGNATURES, "gemm", "cci")
    lapack.routines.cache_clear()
    if request.param == "public":
        assert type(lapack.routines()) is lapack.PublicRoutines
    yield
    lapack.routines.cache_clear()


def normal(rng, dtype, *shape):
    return rng.normal(size=shape) + (1j * rng.normal(size=shape) if dtype is complex else 0)


def ring(rng, dtype):
    """Patches in a ring, as row blocks and as one matrix."""
    blocks, rows = [], []
    for i in range(PATCHES):
        for count, signs in (50, {i: 1.0}), (9, {i: 1.0, (i + 1) % PATCHES: -1.0}):
            rows.append(np.zeros((count, PATCHES, WIDTH), dtype))
            parts = []
            for column, sign in signs.items():
                matrix = normal(rng, dtype, count, WIDTH)
                rows[-1][:, column] = sign * matrix
                parts.append(
                    Part(column, partial(np.copyto, src=matrix), 100 * len(rows) + column, sign)
                )
            blocks.append(Rows(count, tuple(parts)))
    return blocks, np.vstack(rows).reshape(-1, PATCHES * WIDTH)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("solver", ["dense", "direct", "iterative"])
def test_block_solvers_agree_with_lstsq(solver, dtype, seed, monkeypatch, either_lapack):
    rng = np.random.default_rng(seed)
    blocks, matrix = ring(rng, dtype)
    arguments = [WIDTH] * PATCHES, blocks, np.dtype(dtype), 1e-14
    if solver == "dense":
        factorization = DenseFactorization(*arguments, True)
    else:
        monkeypatch.setattr(condensed, "ITERATION_COST", 0)
        monkeypatch.setattr(condensed, "SMALL", 0 if solver == "iterative" else 1e9)
        factorization = condensed.CondensedFactorization(*arguments, 1e-13, 1, Workers(), {})
        assert isinstance(factorization.traces, Iterative) == (solver == "iterative")
    rhs = normal(rng, complex, len(matrix), 2)
    weights, residual = factorization.solve(rhs)
    expected = np.linalg.lstsq(matrix, rhs, rcond=None)[0]
    assert np.abs(np.vstack(weights) - expected).max() < 1e-10
    assert np.abs(residual - (rhs - matrix @ expected)).max() < 1e-10


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("ridge", [1e-14, 0.1])
def test_rank_deficient_systems_get_the_ridge_solution(dtype, ridge, seed, either_lapack):
    rng = np.random.default_rng(seed)
    matrix = normal(rng, dtype, 200, 10) @ normal(rng, dtype, 10, 90)
    rhs = matrix @ normal(rng, dtype, 90, 1)
    rows = [Rows(200, (Part(0, partial(np.copyto, src=matrix), 0),))]
    (weights,), _ = DenseFactorization([90], rows, np.dtype(dtype), ridge, False).solve(rhs)
    left, sizes, right = np.linalg.svd(matrix, full_matrices=False)
    damping = ridge * np.linalg.norm(matrix, axis=0).max()
    expected = (
        right[:10].conj().T * (sizes / (sizes**2 + damping**2))[:10] @ left[:, :10].conj().T @ rhs
    )
    assert np.abs(matrix @ (weights - expected)).max() < 1e-11 * np.abs(rhs).max()
    assert np.linalg.norm(weights) < 1.1 * np.linalg.norm(expected)


def test_an_iteration_that_meets_nan_says_so():
    element = np.array([[2.0, 1], [1, 2]])
    iteration = Iterative([element, element], [[0], [0]], [np.arange(2)])
    assert iteration.solve(np.array([[6.0], [6]]), 1e-12) == pytest.approx(1)
    assert iteration.converged
    iteration.solve(np.array([[np.nan], [1]]), 1e-12)
    assert not iteration.converged


def test_overlapping_threads_restore_the_blas_thread_count():
    """The first to enter is the first to leave, which a stack of saved counts gets wrong."""
    entered, may_leave = threading.Event(), threading.Event()

    def first():
        with blas_threads(1):
            entered.set()
            may_leave.wait()

    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2):
        before = counts()
        thread = threading.Thread(target=first)
        thread.start()
        entered.wait()
        with blas_threads(1):
            may_leave.set()
            thread.join()
            assert counts() == {1}
        assert counts() == before
