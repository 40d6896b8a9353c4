import os

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

import rrc_models as rrc
from tests.reference import data_folder

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real series that may not be shipped; see docs/development.md."""
    folder = data_folder()
    if not (folder / "test-only").is_dir():
        reason = f"no test data in {folder}: set RRC_TEST_DATA (see docs/development.md)"
        (pytest.fail if os.environ.get("RRC_REQUIRE_TEST_DATA") else pytest.skip)(reason)
    return folder


@pytest.fixture(scope="session")
def ecoli(data_dir):
    return pd.read_csv(data_dir / "test-only" / "ecoli.csv")["cases"].to_numpy()


@pytest.fixture(scope="session")
def strikes():
    return rrc.datasets.wildlife_strikes()


@pytest.fixture(scope="session")
def states():
    return rrc.datasets.wildlife_strikes_by_state()


@pytest.fixture(scope="session")
def by_state(states):
    """The same as a table with a column a state."""
    return states.to_pandas().T


@pytest.fixture(scope="session")
def strikes_fit(strikes):
    return rrc.ModelSpec().compile().fit(strikes[:600])
