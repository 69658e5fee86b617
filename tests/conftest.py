import os

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=20, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def seed():
    """The tests hold on any seed. Set SEED to try another."""
    return int(os.environ.get("SEED", "0"))
