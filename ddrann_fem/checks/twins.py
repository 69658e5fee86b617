"""Estimate an error by the difference between two solutions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core import Array
from ..geometry.partition import groups
from ..networks.jets import IDENTITY
from ..solution.field import Field
from .residuals import Assessment

TWIN_SAFETY = 2.0  # the errors of the two are not quite unrelated
TIMES = 13
ROUGH = 0.1  # values from a layout with a larger estimate tell nothing about later ones
MOST_SENSITIVE = 10.0  # values that move more than this are near zero, or are those of other states


def with_twin(assessment: Assessment, field: Field, twin: Field) -> Assessment:
    """The assessment of a field in time, with its difference from a twin at all fresh points."""
    times = np.linspace(0, field.t_end or 0, TIMES)[1:]
    errors = dict(assessment.errors)
    largest = 0.0
    for batch in (batch for batch in errors if batch.role == "equation"):
        valid = (
            np.ones(batch.x.shape[1], bool)
            if field.window is None
            else field.window.contains(batch.x)
        )
        gaps = np.abs(_over_time(field, batch.x, times) - _over_time(twin, batch.x, times)).max(1)
        gaps = gaps * valid / assessment.scale
        errors[batch] = np.maximum(errors[batch], gaps)
        largest = max(largest, float(gaps.max()))
    if TWIN_SAFETY * largest <= assessment.estimate:
        return assessment
    return replace(assessment.at_least(TWIN_SAFETY * largest), errors=errors)


def _over_time(field: Field, x: Array, times: Array) -> Array:
    assert field.timeline is not None
    amplitudes = field.timeline(times).T
    values = np.zeros((x.shape[1], len(times)), complex)
    for i, index in groups(field.partition.locate(x)):
        values[index] = field.networks[i].combine(
            x[:, index], IDENTITY, field.weights[i] @ amplitudes
        )
    return values


def with_history(
    assessment: Assessment, values: Array, earlier_estimate: float, earlier_values: Array
) -> Assessment:
    """Count the error of eigenvalues, from how far they moved as the estimate fell.

    At a singular potential, values are no better than their modes, and can be worse.
    """
    gain = earlier_estimate - assessment.estimate
    if earlier_estimate > ROUGH or gain < assessment.estimate / 4:
        return assessment
    moved = np.abs(np.sort(values) - np.sort(earlier_values)).max() / np.abs(values).max().clip(
        1e-300
    )
    return assessment.times(float(np.clip(TWIN_SAFETY * moved / gain, 1, MOST_SENSITIVE)))
