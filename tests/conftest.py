import numpy as np
import pytest
from hypothesis import settings

from napari_elastica import scenes

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def image():
    """A small noisy scene whose sides differ."""
    return scenes.ellipses(72).noisy(12)[:60].astype(np.float32)


@pytest.fixture(scope="session")
def cluster():
    """The address of two worker processes on loopback."""
    from distributed import LocalCluster

    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as local:
        yield local.scheduler_address
