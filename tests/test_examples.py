"""Every example, and every docstring, and every Python block in the README and the docs."""

import doctest
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
import skfem
import sympy

import ddrann_fem as dd

ROOT = Path(__file__).parents[1]
BOUNDS = {  # on the `error` that each example ends with
    "airfoil": 2e-2,
    "bound_states": 1e-8,
    "bus_crossing": 1e-3,
    "capacitance": 2e-3,
    "demo": 1e-5,
    "laguerre_comparison": 1e-10,
    "magnetostatics": 1e-4,
    "perforated": 1e-6,
    "resistivity_survey": 6e-2,
    "scattering": 1e-8,
    "solenoid": 1e-5,
    "vortex": 1e-8,
    "wave_packet": 1e-4,
}
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_no_example_is_left_out():
    assert {path.stem for path in (ROOT / "examples").glob("*.py")} == {*BOUNDS, "paper_tables"}


@pytest.mark.parametrize("name", BOUNDS)
def test_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["error"] < BOUNDS[name]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name
)
def test_code_blocks(page, tmp_path, monkeypatch, capsys):
    """The blocks of a page run in order. A comment `# prints X` must match what is printed."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "meshes").symlink_to(ROOT / "meshes")
    names = {"__name__": "manual"}
    for block in BLOCK.findall(page.read_text()):
        exec(block, names)
        printed = capsys.readouterr().out
        assert all(text in printed for text in re.findall(r"# prints (.*)", block)), printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", BLOCK.sub("", page.read_text()))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", [n for n in dd.__all__ if "Error" not in n and n != "expert"])
def test_public_calls_have_examples_that_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "meshes").symlink_to(ROOT / "meshes")
    names = {"dd": dd, "np": np, "skfem": skfem, "sympy": sympy}
    runner = doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(getattr(dd, name), name, globs=names):
        runner.run(test)
    assert runner.tries and not runner.failures
