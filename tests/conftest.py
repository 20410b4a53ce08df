import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("STRUCTTEST_EXAMPLES", 50)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    if not (folder := os.environ.get("STRUCTTEST_SHARED")):
        pytest.skip("STRUCTTEST_SHARED is not set")
    return Path(folder).absolute()


@pytest.fixture(scope="session")
def data(shared):
    return shared / "data"
