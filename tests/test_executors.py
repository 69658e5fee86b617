"""Patches and studies on executors and on a Dask cluster."""

import multiprocessing
import os
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from cases import case

import ddrann_fem as dd
from ddrann_fem.linalg import workers

PATCHES = dd.Collocation(features=250)  # a tensor grid has no factors to share out
POINTS = np.random.default_rng(0).uniform(0, 9, (2, 200))


def solved(executor):
    return dd.solve(case("A4").problem, PATCHES, tol=1e-8, executor=executor)(POINTS)


def study(executor):
    reference = case("P1")
    result = dd.convergence_study(
        reference.problem,
        reference.formula,
        {"L": dd.Laguerre},
        [9, 20],
        seeds=1,
        executor=executor,
    )
    return [run.error for run in result.runs]


@pytest.mark.parametrize(
    "make",
    [ThreadPoolExecutor, lambda n: ProcessPoolExecutor(n, multiprocessing.get_context("spawn"))],
)
def test_executors_match_the_serial_result(make):
    with make(2) as executor:
        assert np.abs(solved(executor) - solved(None)).max() < 1e-11
        assert study(executor) == pytest.approx(study(None))


def test_dask_keeps_factors_on_workers_and_survives_the_loss_of_one(monkeypatch):
    from distributed import Client, Future, LocalCluster

    ask, killed = workers._DaskWorkers.ask, []

    def ask_and_kill(self, function, jobs):
        assert all(isinstance(job[0], Future) for job in jobs)
        if function.__name__ == "imbalance" and not killed:
            (holder, *_) = self.client.who_has(jobs[0][0])[jobs[0][0].key]
            killed.append(self.client.run(os.getpid)[holder])
            os.kill(killed[0], signal.SIGKILL)
        return ask(self, function, jobs)

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        serial = solved(None)
        assert np.abs(solved(client) - serial).max() < 1e-11
        assert study(client) == pytest.approx(study(None))
        monkeypatch.setattr(workers._DaskWorkers, "ask", ask_and_kill)
        assert np.abs(solved(client) - serial).max() < 1e-11 and killed


@pytest.mark.parametrize(
    "make",
    [ThreadPoolExecutor, lambda n: ProcessPoolExecutor(n, multiprocessing.get_context("spawn"))],
)
def test_limits_reach_the_workers(make):
    with make(1) as pool, dd.limits(unknowns=5), pytest.raises(dd.LimitError, match="unknowns"):
        study(pool)
