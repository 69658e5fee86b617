"""The quicker of the physical problems; `make accuracy` has them all."""

import pytest
from physical import CASES, true_error

SLOW = {
    "bleached_square",
    "boom_radiating_to_space",
    "earthing_spheroid",
    "electron_cloud",
    "hot_inclusion_in_shale",
    "recharge_and_drain_strips",
    "two_wires_over_iron",
}


@pytest.mark.parametrize("name", [name for name in CASES if name not in SLOW])
def test_the_answer_is_within_tol(name, seed):
    case = CASES[name]()
    assert true_error(case, case.solve(seed)) <= case.tol
