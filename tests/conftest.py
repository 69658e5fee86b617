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
    "test_a_ball_is_quenched",
    "test_a_buried_body_agrees_with_its_meridian",
    "test_a_narrow_deep_well_comes_before_the_levels_of_a_wide_one[False]",
    "test_a_gaussian_source_radiates[10]",
    "test_a_plate_in_the_top_soil_agrees_with_its_meridian",
    "test_a_source_two_cells_from_the_boundary[element2-12-helmholtz]",
    "test_a_trap_in_space",
    "test_a_turned_ellipsoid_with_a_robin_surface",
    "test_a_users_complex_weak_form[method1]",
    "test_example[bus_crossing]",
    "test_example[capacitance]",
    "test_example[laguerre_comparison]",
    "test_example[wave_packet]",
    "test_heat_around_a_hole",
    "test_other_tolerances[L5-0.001]",
    "test_petrov_galerkin_with_neumann_data_and_variable_beta[3-450-8-0.005-P1]",
    "test_spoilt_far_patches_raise",
    "test_the_papers_tables[4-1150]",
    "test_the_papers_tables[5-380]",
    "test_three_refinements[TetP1-helmholtz]",
    "test_three_refinements[TetP1-screened]",
    "test_three_refinements[TetP2-helmholtz]",
}


def pytest_itemcollected(item):
    if item.name in SLOW:
        item.add_marker("slow")
