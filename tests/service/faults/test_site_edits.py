"""A site file that is edited between runs."""

import asyncio
import logging
import tomllib

import pytest

from service.pipeline import Estimates
from service.roles.supervision import stop
from service.roles.worker import Worker
from service.simulator import Currents, Instruments, Simulation, Switching, Wire
from service.site import Site
from service.store import Store
from service.store.areas import Columns
from tests.support.processes import PATIENCE
from tests.support.servers import scratch_connection

pytestmark = pytest.mark.anyio


@pytest.fixture(scope="module")
def plant():
    """Its L7 is open from the start, and L3 trips. The window is too short to learn again from."""
    switchings = [Switching(0, "L7"), Switching(15, "L3")]
    simulation = Simulation("case14", Instruments(currents=Currents.BOTH), seed=1, wander=0.05, switchings=switchings)
    text = Wire(simulation).site_file(estimator={"area_buses": 6}, window={"seconds": 1})
    return text, simulation.run(20), simulation.run(2)


def site_of(text, edit=None):
    keys = tomllib.loads(text)
    if edit:
        edit(keys)
    return Site.model_validate(keys)


async def work(store, frames, text):
    """Returns the standard error of each closed branch's reactance, once a worker has taken the frames."""
    await store.adopt_site()
    for stored in store.areas:
        await stored.window.append(stored.columns.convert(frames, Columns.of(site_of(text))), 0)
    worker, published = asyncio.create_task(Worker(store, "us").run()), [None]
    async with asyncio.timeout(PATIENCE):
        while not all(one and one.time_us == frames.time_us[-1] for one in published):
            await asyncio.sleep(0.02)
            published = [await stored.published() for stored in store.areas]
    await stop(worker)
    topology, areas = store.site.grid().topology, [stored.area for stored in store.areas]
    learned = Estimates(topology, areas, [one.result for one in published]).learned
    return learned.x_stderr[learned.parameters.in_service]


def rename(keys):
    keys["branch"][0]["id"] = "renamed"


def without_l7(keys):
    del keys["branch"][6]


def as_one_area(keys):
    keys["estimator"]["area_buses"] = 120


@pytest.mark.parametrize(("first", "then"), [(None, rename), (without_l7, None), (as_one_area, None)])
async def test_an_edit_keeps_the_learning_and_the_alerts(plant, tmp_path, caplog, first, then):
    text, earlier, later = plant
    caplog.set_level(logging.INFO)
    async with scratch_connection(tmp_path) as connection:
        before = await work(Store(connection, site_of(text, first)), earlier, text)
        store = Store(connection, site_of(text, then))
        after = await work(store, later, text)
        assert [(one.alert.kind, one.alert.branch) for one in await store.alerts.page()] == [("branch_opened", "L3")]
    assert len(after) == len(before) == 18
    assert max(after / before) < 3
    if then is rename:  # the other areas go on from their own checkpoints
        assert 0 < caplog.text.count("keeping what was learned") < len(store.areas)


def rescale(keys):
    keys["branch"][0]["from_current"] = {"channel": keys["branch"][0]["from_current"], "ratio": 2.0}


def swap(keys):
    first, second = keys["branch"][:2]
    first["from_current"], second["from_current"] = second["from_current"], first["from_current"]


async def test_nothing_is_adopted_that_was_learned_from_a_channel_that_now_means_something_else(plant, tmp_path):
    text, earlier, _ = plant
    async with scratch_connection(tmp_path) as connection:
        await work(Store(connection, site_of(text)), earlier[:60], text)
        for edits, adopts in (([rename], True), ([rescale], False), ([swap], False), ([rename, rescale], False)):
            store = Store(connection, site_of(text, lambda keys, edits=edits: [edit(keys) for edit in edits]))
            await store.keep_former_checkpoints()
            assert bool(await store.formers.of(store.areas[0])) == adopts
