import numpy as np
import pytest

from estimators.metering import FLAGGED
from service.simulator import Instruments, Simulation, Wire
from service.site import Site
from service.store import Store
from service.store.areas import area_keys
from service.store.connection import START
from service.store.site_store import stored_area_buses

pytestmark = pytest.mark.anyio


@pytest.fixture
def simulation():
    return Simulation("case14", Instruments(breakers=True))


async def fill(store, simulation, seconds):
    """A run for each second. Returns all the frames, and what the last append said."""
    frames = simulation.run(seconds)
    for start in range(0, len(frames), 30):
        for stored in store.areas:
            unsaved = await stored.window.append(stored.area.select(frames[start : start + 30]), 1234.5)
    return frames, unsaved


def assert_same(got, sent):
    np.testing.assert_array_equal(got.time_us, sent.time_us)
    np.testing.assert_allclose(got.phasors, sent.phasors, rtol=1e-6)
    np.testing.assert_array_equal(got.breakers, sent.breakers)


async def test_the_areas_windows_join_into_the_whole_grids_frames(connection, simulation):
    store = Store(connection, Wire(simulation).site(estimator={"area_buses": 4}))
    assert len(store.areas) > 2
    assert len(await store.frames(10)) == 0
    frames, _ = await fill(store, simulation, 3)
    assert_same(await store.frames(40), frames[-40:])
    assert_same(await store.frames(1000), frames)


async def test_it_is_bounded_by_the_frames_time(connection, simulation):
    store = Store(connection, Wire(simulation).site(window={"seconds": 4}))
    frames, _ = await fill(store, simulation, 10)
    assert_same(await store.frames(1000), frames[-120:])


async def test_it_is_bounded_by_bytes(connection, simulation):
    store = Store(connection, Wire(simulation).site(window={"megabytes": 0.05}))
    await fill(store, simulation, 20)
    entries = await connection.entries(area_keys(store.areas[0].tag).window, START)
    sizes = [len(value) for _, value in entries]
    assert 50_000 - sizes[0] < sum(sizes) <= 50_000
    head = await store.areas[0].window.head()
    assert (head.bytes, head.frames) == (sum(sizes), 600)


async def test_a_run_that_is_sent_again_is_kept_once(connection, simulation):
    store = Store(connection, Wire(simulation).site())
    frames, _ = await fill(store, simulation, 2)
    await store.areas[0].window.append(frames[30:], 0.0)
    runs = await store.areas[0].window.wait(START, 10, 0)
    assert [(run.count, run.arrived_at) for run in runs] == [(30, 1234.5), (60, 1234.5)]


async def test_an_append_says_how_much_awaits_a_checkpoint(connection, simulation):
    store = Store(connection, Wire(simulation).site(window={"seconds": 10}))
    _, unsaved = await fill(store, simulation, 6)
    assert unsaved == pytest.approx(0.5)


async def test_after_an_edit_of_the_site_only_the_columns_that_changed_are_missing(connection, simulation):
    site = Wire(simulation).site()
    before = Store(connection, site)
    await before.adopt_site()
    frames, _ = await fill(before, simulation, 1)

    edited = Wire(simulation).site()
    edited.buses[3] = edited.buses[3].model_copy(update={"base_kv": 500.0})
    after = Store(connection, edited)
    changed = np.array([meter.bus == 3 for meter in edited.meters])
    frames.phasors[:, changed] = np.nan
    assert_same(await after.frames(30), frames)
    assert after.fingerprint != before.fingerprint


async def test_the_keys_of_an_area_that_is_gone_are_deleted(connection, simulation):
    before = Store(connection, Wire(simulation).site(estimator={"area_buses": 4}))
    await before.adopt_site()
    await fill(before, simulation, 1)
    after = Store(connection, Wire(simulation).site())
    await after.adopt_site()
    assert {key.split(b"}")[0] for key in await connection.call("KEYS", "*{area*")} == {b"gridjac:{area:1"}


async def test_a_flagged_sample_stays_flagged_and_a_plain_nan_stays_plain(connection, simulation):
    store, frames = Store(connection, Wire(simulation).site()), simulation.run(1)
    frames.phasors[3, :3] = np.nan, complex(np.nan, np.nan), FLAGGED
    await store.areas[0].window.append(store.areas[0].area.select(frames), 0.0)
    assert np.argwhere((await store.frames(30)).flagged).tolist() == [[3, 2]]


async def test_after_a_jump_back_a_reader_goes_on_and_the_window_has_only_the_new_frames(connection, simulation):
    store = Store(connection, Wire(simulation).site())
    frames, _ = await fill(store, simulation, 3)
    (stored,) = store.areas
    for _ in range(2):
        await stored.window.append(stored.area.select(frames[:30]), 0.0, shift_us=3_000_000)
    runs = await stored.window.wait(START, 10, 0)
    assert [(run.count, run.shift_us) for run in runs] == [(30, 0), (60, 0), (90, 0), (120, 3_000_000)]
    assert_same(await store.frames(1000), frames[:30])


async def test_a_store_keeps_the_size_of_area_that_it_was_begun_with(connection, simulation, monkeypatch):
    monkeypatch.setattr(Site, "usual_area_buses", 4)
    site = Wire(simulation).site()
    assert await stored_area_buses(connection) is None
    await (first := Store(connection, site)).adopt_site()
    monkeypatch.setattr(Site, "usual_area_buses", 20)
    later = Store(connection, site, await stored_area_buses(connection))
    assert later.fingerprint == later.for_site(site).fingerprint == first.fingerprint
    assert Store(connection, site).fingerprint != first.fingerprint
