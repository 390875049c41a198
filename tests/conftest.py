import gc

import numpy as np
import pytest
from hypothesis import settings

from napari_elastica import scenes

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol():
    """Collect a test's windows on this thread, or a later test's worker may be the one to do it.

    What survives is frozen, since napari runs the collector whenever it removes a layer.
    """
    result = yield
    gc.collect()
    gc.freeze()
    return result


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
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as local:
        yield local.scheduler_address


@pytest.fixture
def user(qtbot, image, monkeypatch):
    """A user at a real window that shows the image as "a"."""
    import napari

    from napari_elastica.viewer.workers import jobs
    from tests.session import Session

    monkeypatch.setattr(jobs, "_FORMING_PERIOD", 0.3)
    monkeypatch.setattr(jobs, "_FORMING_SHARE", 1)
    viewer = napari.Viewer()
    viewer.add_image(image, name="a")
    _, widget = viewer.window.add_plugin_dock_widget("napari-elastica")
    session = Session(viewer, widget, qtbot)
    session.settle()
    yield session
    if napari.current_viewer() is viewer:
        viewer.close()
    session.settle()


@pytest.fixture
def desk(qtbot, image):
    """The same with the widget alone, which is much quicker where no canvas is looked at."""
    from napari.components import ViewerModel

    from napari_elastica.viewer.widget import ElasticaWidget
    from tests.session import Session

    viewer = ViewerModel()
    viewer.add_image(image, name="a")
    session = Session(viewer, ElasticaWidget(viewer), qtbot)
    session.widget.native.show()
    session.settle()
    yield session
    session.settle()
    session.widget.native.close()


@pytest.fixture
def notices():
    from napari.utils.notifications import notification_manager

    with notification_manager:
        notification_manager.records.clear()
        yield notification_manager.records
