"""The public names and signatures. Lines may be added to interface.txt, but never changed."""

import inspect
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import ddrann_fem as dd
from ddrann_fem.solution.report import Report, Residual
from ddrann_fem.solvers.capacitance import Capacitance
from ddrann_fem.solvers.eigen.driver import Spectrum
from ddrann_fem.solvers.open_boundary.driver import OpenBoundary
from ddrann_fem.solvers.study import Run, Study

RESULTS = (dd.Solution, Report, Residual, Spectrum, OpenBoundary, Study, Run, Capacitance)


def line(name, function):
    signature = inspect.signature(function)
    parameters = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return f"{name}{inspect.Signature(parameters)}"


def interface():
    for prefix, module in ("", dd), ("expert.", dd.expert):
        for name in module.__all__:
            value = getattr(module, name)
            if isinstance(value, type) and issubclass(value, Exception):
                yield f"{name} < {', '.join(base.__name__ for base in value.__bases__)}"
            elif callable(value) and value not in RESULTS:
                yield line(prefix + name, value)
    yield line("PetrovGalerkin.test_basis", dd.PetrovGalerkin.test_basis)
    yield line("Box.with_boundaries", dd.Box.with_boundaries)
    for result in RESULTS:
        for name in dict.fromkeys([*inspect.get_annotations(result), *vars(result)]):
            member, label = vars(result).get(name), f"{result.__name__}.{name}"
            if name == "__call__" or not name.startswith("_"):
                yield line(label, member) if inspect.isfunction(member) else label


def test_the_interface_is_pinned():
    """A call that has gained parameters has a line for each release, the longest last."""
    pinned = (Path(__file__).parent / "interface.txt").read_text().splitlines()
    current = list(interface())
    assert not set(current) - set(pinned)
    for earlier in set(pinned) - set(current):
        assert any(now.startswith(earlier.removesuffix(")") + ", ") for now in current), earlier


def test_types_are_shipped():
    assert files("ddrann_fem").joinpath("py.typed").is_file()


def test_slow_dependencies_load_on_first_use():
    slow = {
        "sympy",
        "matplotlib",
        "skfem",
        "meshio",
        "tqdm",
        "scipy.special",
        "scipy.sparse",
        "scipy.spatial",
    }
    before = "import sys, scipy.linalg; old = set(sys.modules)"
    script = f"{before}; import ddrann_fem; print(*set(sys.modules) - old)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert not slow & set(loaded.stdout.split())
