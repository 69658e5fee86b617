"""The quicker of the physical problems; `make accuracy` has them all."""

import pytest
from physical import CASES, true_error

QUICK = """
    pin_fin soldering_spot_on_a_wire
""".split()


@pytest.mark.parametrize("name", QUICK)
def test_the_answer_is_within_tol(name, seed):
    case = CASES[name]()
    assert true_error(case, case.solve(seed)) <= case.tol
