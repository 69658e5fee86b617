"""A progress bar for long jobs."""

from __future__ import annotations

import sys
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


class Progress:
    """Shows the digits that a solve has reached."""

    def __init__(self, wanted: Any, tol: float | None) -> None:
        self.bar = progress_bar(wanted, -np.log10(tol or 0.1), "solve", "digits")

    def update(self, estimate: float, unknowns: int) -> None:
        if self.bar is not None:
            digits = min(-np.log10(min(estimate, 1)), self.bar.total)
            self.bar.set_postfix_str(f"estimate {estimate:.0e}, {unknowns} unknowns", refresh=False)
            self.bar.update(max(digits - self.bar.n, 1e-9))

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: object) -> None:
        if self.bar is not None:
            self.bar.close()
