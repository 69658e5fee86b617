"""Watch a solve: its progress bar, and the time that each stage takes."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..errors import ProblemError

DELAY = 1.5  # seconds before a bar that was not asked for appears


def progress_bar(wanted: Any, total: float, description: str, unit: str) -> Any:
    """A tqdm bar, or None. With `wanted` None, there is one only on a terminal, after a while."""
    if wanted not in (None, True, False):
        raise ProblemError(f"progress must be True, False or None, but is {wanted!r}.")
    if not (wanted or (wanted is None and getattr(sys.stderr, "isatty", bool)())):
        return None
    from tqdm import tqdm

    layout = "{desc}: {bar} {n:.3g}/{total:.3g} " + unit + " [{elapsed}{postfix}]"
    delay = 0 if wanted else DELAY
    return tqdm(total=total, desc=description, delay=delay, leave=bool(wanted), bar_format=layout)


class Monitor:
    """Shows the digits that a solve has reached, and times its stages. It steers nothing."""

    def __init__(self, progress: Any = False, tol: float | None = None) -> None:
        self._bar = progress_bar(progress, -np.log10(tol or 0.1), "solve", "digits")
        self._started = time.perf_counter()
        self._seconds: dict[str, float] = {}

    def update(self, estimate: float, unknowns: int) -> None:
        if self._bar is not None:
            digits = min(-np.log10(np.clip(estimate, 1e-300, 1)), self._bar.total)
            self._bar.set_postfix_str(
                f"estimate {estimate:.0e}, {unknowns} unknowns", refresh=False
            )
            self._bar.update(max(digits - self._bar.n, 1e-9))

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self._seconds[name] = self._seconds.get(name, 0.0) + time.perf_counter() - start

    @property
    def timings(self) -> dict[str, float]:
        return {**self._seconds, "total": time.perf_counter() - self._started}

    def __enter__(self) -> Monitor:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
