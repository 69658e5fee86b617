"""Where independent jobs run: on this process's threads, on an executor or on a Dask cluster."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextvars import Context, copy_context
from typing import Any

from ..budget import current_limits, under
from ..errors import ProblemError
from .threads import blas_threads, thread_count

Jobs = Sequence[tuple[Any, ...]]


class Workers:
    """Runs jobs on threads. `keep` makes objects that stay where they are, for `ask` to use."""

    def run(self, function: Callable[..., Any], jobs: Jobs) -> list[Any]:
        """The results of `function(*job)`, in order."""
        threads = thread_count()
        if threads == 1 or len(jobs) < 2:
            return [function(*job) for job in jobs]
        with ThreadPoolExecutor(threads) as pool:
            return _gather(pool, _in_context, [(copy_context(), function, job) for job in jobs])

    def keep(self, function: Callable[..., Any], jobs: Jobs) -> list[Any]:
        """Handles to the results of `function(*job)`."""
        return self.run(function, jobs)

    def ask(self, function: Callable[..., Any], jobs: Jobs) -> list[Any]:
        """Like `run`, for quick jobs whose first argument is a handle."""
        return [function(*job) for job in jobs]


def _in_context(context: Context, function: Callable[..., Any], job: tuple[Any, ...]) -> Any:
    """So that the limits and NumPy's error state hold in a thread too."""
    return context.run(function, *job)


def _gather(executor: Executor, function: Callable[..., Any], jobs: Jobs) -> list[Any]:
    futures = [executor.submit(function, *job) for job in jobs]
    try:
        return [future.result() for future in futures]
    finally:
        for future in futures:  # after an error or Ctrl-C, drop what has not started
            future.cancel()


class _Single:
    """A job with one BLAS thread and its sender's limits. Dask does not search its arguments."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function = function
        self.arguments = arguments
        self.limits = current_limits()


def _perform(job: _Single, *handle: Any) -> Any:
    with blas_threads(1), under(job.limits):
        return job.function(*handle, *job.arguments)


class _ExecutorWorkers(Workers):
    def __init__(self, executor: Executor) -> None:
        self.executor = executor

    def run(self, function: Callable[..., Any], jobs: Jobs) -> list[Any]:
        return _gather(self.executor, _perform, [(_Single(function, job),) for job in jobs])


class _DaskWorkers(Workers):
    """Handles are futures. The scheduler holds their recipes, and redoes those that it loses."""

    def __init__(self, client: Any) -> None:
        self.client = client

    def keep(self, function: Callable[..., Any], jobs: Jobs) -> list[Any]:
        return [self.client.submit(_perform, _Single(function, job), pure=False) for job in jobs]

    def run(self, function: Callable[..., Any], jobs: Jobs) -> list[Any]:
        return self.client.gather(self.keep(function, jobs))

    def ask(self, function: Callable[..., Any], jobs: Jobs) -> list[Any]:
        submit = self.client.submit
        return self.client.gather(
            [submit(_perform, _Single(function, job[1:]), job[0], pure=False) for job in jobs]
        )


def workers_for(executor: Any) -> Workers:
    """The workers behind an `executor=` argument."""
    if executor is None:
        return Workers()
    if isinstance(executor, Executor):
        return _ExecutorWorkers(executor)
    if all(hasattr(executor, name) for name in ("submit", "gather", "scheduler_info")):
        return _DaskWorkers(executor)
    raise ProblemError(
        f"executor must be a concurrent.futures.Executor or a Dask Client, but is {executor!r}."
    )
