import os

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=20, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def seed():
    """The tests hold on any seed. Set SEED to try another."""
    return int(os.environ.get("SEED", "0"))


SLOW = {  # the largest of their families, which `make accuracy` runs in place of `make test`
    "test_other_tolerances[L5-0.001]",
    "test_three_refinements[TetP1-helmholtz]",
    "test_three_refinements[TetP1-screened]",
    "test_a_source_two_cells_from_the_boundary[element2-12-helmholtz]",
    "test_petrov_galerkin_with_neumann_data_and_variable_beta[3-450-8-0.005-P1]",
    "test_the_papers_tables[4-1150]",
    "test_a_ball_is_quenched",
    "test_example[laguerre_comparison]",
    "test_a_buried_body_agrees_with_its_meridian",
    "test_a_plate_in_the_top_soil_agrees_with_its_meridian",
}


def pytest_itemcollected(item):
    if item.name in SLOW:
        item.add_marker("slow")
