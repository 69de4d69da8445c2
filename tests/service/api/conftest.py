from contextlib import ExitStack

import pytest

from estimators.monitor import split
from service.pipeline import AreaEstimation
from service.simulator import Simulation, Wire
from tests.support.api import Loop, SetBackend, serving


@pytest.fixture(scope="session")
def loop(tmp_path_factory):
    with Loop(tmp_path_factory.mktemp("redis")) as loop:
        yield loop


@pytest.fixture(scope="session")
def learned():
    """A wire, its frames, and what the pipeline made of them."""
    wire = Wire(Simulation("case9", seed=1, wander=0.05))
    site, frames = wire.site(estimator={"also": ["wls"]}), wire.simulation.run(30)
    estimation = AreaEstimation(site, split(site.grid(), 120)[0])
    estimation.update(estimation.area.select(frames))
    return wire, frames, estimation.result()


@pytest.fixture
def serve(loop, learned):
    wire, frames, result = learned

    def start(tokens=None, browsers=None, **keys):
        site = wire.site(estimator={"also": ["wls"]}, **keys)
        return stack.enter_context(serving(loop, site, SetBackend(site, loop, result, frames), tokens, browsers))

    with ExitStack() as stack:
        yield start


@pytest.fixture
def api(serve):
    return serve()
