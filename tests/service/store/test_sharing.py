"""What keeps processes out of each other's way."""

import asyncio

import numpy as np
import pytest

from pmu_adapters.batch import Batch, Layout
from service.pipeline import AreaEstimation
from service.simulator import Simulation, Wire
from service.store import Store, StoreError
from service.store.areas import Published
from service.store.ingest import MOST_POSTED, IngestStore
from service.store.lease import Lease, WorkerRegistry

pytestmark = pytest.mark.anyio


async def test_a_lease_has_one_holder_until_it_is_released_or_lapses(connection):
    lease = Lease(connection, "lease")
    assert await lease.hold("one", 600)
    await lease.release("other")
    assert not await lease.hold("other", 600)
    await lease.release("one")
    assert await lease.hold("other", 0.01)
    await asyncio.sleep(0.02)
    assert await lease.hold("one", 600)


async def test_a_crew_counts_only_members_that_report(connection):
    registry = WorkerRegistry(connection, "crew")
    await registry.report("silent", 0.01)
    await registry.report("leaving", 600)
    await asyncio.sleep(0.02)
    assert await registry.report("staying", 600) == 2
    await registry.leave("leaving")
    assert await registry.report("staying", 600) == 1


async def test_only_the_worker_with_the_lease_can_publish(connection):
    simulation = Simulation("case9")
    site = Wire(simulation).site(estimator={"also": ["wls"]})
    (stored,) = Store(connection, site).areas
    estimation = AreaEstimation(site, stored.area)
    estimation.update(simulation.run(10))
    result = estimation.result()

    await stored.lease.hold("new", 600)
    assert not await stored.save("old", Published(result, 1, 0))
    assert await stored.published() is None
    assert await stored.save("new", Published(result, 2, 0))
    published = await stored.published()
    assert published is await stored.published()
    for method, jacobian in result.jacobians.items():
        np.testing.assert_equal(vars(published.result.jacobians[method]), vars(jacobian))
    np.testing.assert_equal(vars(published.result.learned.parameters), vars(result.learned.parameters))


async def test_posted_frames_wait_in_a_bounded_queue(connection):
    store, nothing = IngestStore(connection), np.zeros((1, 0), np.float32)
    batch = Batch(Layout(("A/V",)), np.array([7]), np.array([[1j]], np.complex64), nothing, nothing)
    for _ in range(MOST_POSTED):
        await store.post(batch)
    with pytest.raises(StoreError, match="try again"):
        await store.post(batch)
    np.testing.assert_equal(vars(await store.take_posted()), vars(batch))
