"""Solutions that a release saved open whole, whatever has become of the classes behind them."""

import json
from dataclasses import dataclass, field, fields, replace
from pathlib import Path

import numpy as np
import pytest
from cases import case, true_error

import ddrann_fem as dd
from ddrann_fem.solution.report import Report
from ddrann_fem.storage.tags import TAGS

FIXTURES = Path(__file__).parent / "fixtures"
RELEASED = FIXTURES / "released"
EXPECTED = json.loads((RELEASED / "expected.json").read_text())  # what the release computed


def compare(u, expected):
    x, t = np.array(expected["x"]), expected["t"]
    found = {"u": u(x, *t), "grad": u.grad(x, *t)}
    if "flux" in expected:
        found["flux"] = u.flux("w")
    for key, values in found.items():
        right = np.array(expected[key][0]) + 1j * np.array(expected[key][1])
        assert np.abs(values - right).max() <= 1e-5 * np.abs(right).max(), key
    assert u.report.unknowns == expected["unknowns"]
    assert u.report.error_estimate == expected["estimate"]
    assert type(u.report.settings).__name__ == expected["settings"]


@pytest.mark.parametrize("name", EXPECTED)
def test_a_released_file_opens_and_can_be_saved_again(name, tmp_path):
    u = dd.load(RELEASED / f"{name}.npz")
    compare(u, EXPECTED[name])
    u.export(tmp_path / "u.vtu", resolution=6)
    u.save(tmp_path / "u.npz")
    again = dd.load(tmp_path / "u.npz")
    compare(again, EXPECTED[name])
    assert str(again.report) == str(u.report)


def test_a_stored_class_may_be_renamed_and_gain_fields(monkeypatch, tmp_path):
    @dataclass(frozen=True, eq=False, repr=False)
    class LongerReport(Report):
        unsaved: list = field(default_factory=list)
        saved: float = 0.0

    tag = TAGS["Report"]
    defaults = {**tag.defaults, "saved": 7.0}
    longer = replace(tag, kind=LongerReport, names=f"{tag.names} saved", defaults=defaults)
    monkeypatch.setitem(TAGS, "Report", longer)
    for name, expected in EXPECTED.items():
        u = dd.load(RELEASED / f"{name}.npz")
        compare(u, expected)
        assert (u.report.unsaved, u.report.saved) == ([], 7.0)
    u.save(tmp_path / "u.npz")
    assert dd.load(tmp_path / "u.npz").report.saved == 7.0


def test_no_field_is_left_out_of_the_file_by_accident():
    unsaved = {
        f"{name}.{entry.name}"
        for name, tag in TAGS.items()
        for entry in fields(tag.kind)
        if entry.name not in tag.attributes.values()
    }
    assert unsaved == {"Solution.statement", "PanelNetwork.view"}


@pytest.mark.parametrize(("name", "problem"), [("sources", "L4"), ("patches", "A5")])
def test_released_settings_still_work(name, problem):
    released = dd.load(FIXTURES / f"version_1_{name}.npz").report
    u = dd.solve(case(problem).problem, released.settings)
    assert u.report.unknowns == released.unknowns
    assert true_error(u, case(problem)) <= released.tol
