"""Sum up an assessment as a `Report`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..assembly.batches import PointBatch, Subnet
from ..core import Array
from ..geometry.shapes import NearField
from ..solution.field import Field
from ..solution.report import Report, Residual
from .residuals import Assessment


def report_on(
    assessment: Assessment, subnets: Sequence[Subnet], field: Field, **provenance: Any
) -> Report:
    """`provenance` has the fields of the report that say how the solve went."""
    links = [(b.x.shape[1], e) for b, e in assessment.errors.items() if b.role == "interface"]
    audit = assessment.audit
    audit_rules = audit is not None and audit.error >= assessment.estimate
    return Report(
        error_estimate=float(assessment.estimate),
        unknowns=field.unknowns,
        rows=provenance.pop("rows", sum(len(values) for values in assessment.fit.values())),
        regions=sum(len(part.networks) for part in field.summands),
        worst_point=(audit.point if audit and audit_rules else assessment.worst[1]).copy(),
        residuals=tuple(_residuals(assessment, subnets)),
        value_jump=max((float(errors[:count].max()) for count, errors in links), default=0.0),
        flux_jump=max(
            (float(errors[count:].max(initial=0)) for count, errors in links), default=0.0
        ),
        tail_residual=_tail(assessment, field.near_field),
        weight_sums=tuple(
            float(np.abs(weights).sum(0).max())
            for part in field.summands
            for weights in part.weights
        ),
        window=field.window,
        **provenance,
    )


def _tail(assessment: Assessment, near_field: NearField) -> float:
    """The largest residual beyond the farthest fitted point."""
    center = near_field.center[:, None]

    def distance(batch: PointBatch) -> Array:
        return np.abs(batch.x[: len(center)] - center).max(0)

    fitted = (piece for batch in assessment.fit for piece in batch.volumes)
    reach = max((distance(piece).max() for piece in fitted), default=np.inf)
    tails = [
        errors if batch.title == "tail" else errors[distance(batch) > reach]
        for batch, errors in assessment.errors.items()
        if batch.role in ("equation", "infinity")
    ]
    return max((float(errors.max(initial=0)) for errors in tails), default=0.0)


def _residuals(assessment: Assessment, subnets: Sequence[Subnet]) -> Iterator[Residual]:
    number = {subnet: i for i, subnet in enumerate(subnets)}
    table: dict[tuple[str, tuple[int, ...]], tuple[list[Array], list[Array]]] = {}
    for column, source in enumerate((assessment.fit, assessment.errors)):
        for batch, values in source.items():
            touched = (subnet for piece in (batch, *batch.more) for subnet in piece.subnets)
            regions = tuple(sorted({number[subnet] for subnet in touched if subnet in number}))
            block = batch.title or (f"boundary {batch.name}" if batch.name else batch.role)
            table.setdefault((block, regions), ([], []))[column].append(values)
    for (block, regions), parts in table.items():
        fit, fresh = (np.concatenate(part) if part else np.full(1, np.nan) for part in parts)
        fit_rms, fresh_rms = (float(np.sqrt(v @ v / len(v))) for v in (fit, fresh))
        rows = len(fit) if parts[0] else 0
        yield Residual(block, regions, rows, fit_rms, fresh_rms, float(fresh.max()))
    if assessment.audit is not None:
        yield Residual("audit", (), 0, np.nan, np.nan, assessment.audit.error)
