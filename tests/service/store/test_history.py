import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators.metering import Frames
from service.store.areas import Columns
from service.store.history import TraceLog
from service.store.history.series import DAY_US, HOUR_US, MINUTE_US, SECOND_US, THINNED, Series
from service.store.history.timeline import Epoch, visible
from service.store.packing import pack

pytestmark = pytest.mark.anyio

START_US = 20_000 * DAY_US


async def filled(connection, times, days=30, most_bytes=1e9, pinned=(), shift_us=0, mark=0):
    series = Series(connection, "test", "test", THINNED, days, most_bytes)
    for time_us in times:
        await series.append(START_US + time_us, shift_us, pack({"mark": mark}), time_us in pinned)
    return series


async def time_at(series, time_us):
    found = await series.at(START_US + time_us)
    return found and found[0].time_us - START_US


async def test_records_thin_out_with_age_but_a_pinned_one_stays(connection):
    series = await filled(connection, range(0, 130 * SECOND_US, SECOND_US), pinned=[77 * SECOND_US])
    found = []
    for later in (MINUTE_US * 3, HOUR_US, 3 * HOUR_US, 2 * DAY_US):
        await filled(connection, [later])
        found.append([await time_at(series, second * SECOND_US) // SECOND_US for second in (75, 78, 125)])
    assert found == [[75, 78, 125], [70, 77, 120], [60, 77, 120], [0, 77, 77]]
    await filled(connection, [31 * DAY_US])
    assert await time_at(series, DAY_US) is None


async def test_few_bytes_shorten_every_tier_and_still_reach_far_back(connection):
    most_bytes = 5 * 10 * len(pack({"mark": 0}))
    series = await filled(connection, range(0, 2 * HOUR_US, 20 * SECOND_US), most_bytes=most_bytes)
    assert most_bytes / 2 < (held := await series.bytes_held()) <= most_bytes
    assert await time_at(series, 5 * MINUTE_US) == 0
    assert await series.shorten(0.25) and await series.bytes_held() <= 0.75 * held


async def test_a_long_span_is_given_more_sparsely_and_up_to_its_newest(connection):
    series = await filled(connection, range(0, 126 * SECOND_US, SECOND_US))

    async def seconds(most):
        records, truncated = await series.between(0, 2**53, most)
        return [(record.time_us - START_US) // SECOND_US for record in records], truncated

    assert await seconds(200) == ([*range(126)], False)
    assert await seconds(20) == ([*range(0, 130, 10), 125], False)
    assert await seconds(3) == ([60, 120, 125], True)


async def test_after_a_jump_back_the_newer_records_hide_only_the_times_that_they_repeat(connection):
    await filled(connection, range(0, 10 * SECOND_US, SECOND_US))
    series = await filled(connection, range(3 * SECOND_US, 6 * SECOND_US, SECOND_US), shift_us=7 * SECOND_US, mark=1)
    await filled(connection, [4 * SECOND_US], shift_us=7 * SECOND_US, mark=2)  # a repeat
    records, _ = await series.between(0, 2**53, 100)
    assert [record.value.fields["mark"] for record in records] == [0, 0, 0, 1, 1, 1, 0, 0, 0, 0]
    assert [record.time_us for record in records] == [*range(START_US, START_US + 10 * SECOND_US, SECOND_US)]
    assert (await series.at(START_US + 4_500_000))[0].value.fields["mark"] == 1


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 20), st.integers(0, 10)), max_size=5))
def test_each_time_belongs_to_the_newest_epoch_that_holds_it(spans):
    epochs = [Epoch(first, first + length, number) for number, (first, length) in enumerate(spans)]
    for time_us in range(31):
        holders = [
            [one.shift_us for one in some if one.first_us <= time_us <= one.last_us]
            for some in (epochs, visible(epochs))
        ]
        assert holders[1] == holders[0][:1]


async def test_traces_are_bounded_and_never_replaced_by_shorter_ones(connection):
    columns = Columns(["v"], [])

    def frames(count):
        return Frames(np.arange(count), np.ones((count, 1), complex), np.zeros((count, 0)))

    traces = TraceLog(connection, Columns(["other", "v"], []), days=1, most_bytes=5000)
    for number in range(3):
        await traces.add("area", number, [f"a{number}", f"b{number}"], frames(100), columns)
    await traces.add("area", 2, ["a2"], frames(10), columns)
    assert await traces.get("a0") is None and await traces.bytes_held() <= 5000
    kept = await traces.get("b2")
    assert (len(kept), np.isnan(kept.phasors[0]).tolist()) == (100, [True, False])
    await traces.expire(2 * DAY_US)
    assert (await traces.get("b2"), await traces.bytes_held()) == (None, 0)
