"""The blocks of frames that the fit learns from."""

import numpy as np
import pytest

from estimators.network.learning.blocks import CAPACITY, Blocks
from tests.support.made_up import model_of, noise

LINE, CLOSED = model_of("12"), np.ones((1, 2), bool)


def add(blocks, values, first=0.0, step=1 / 32, closed=CLOSED):
    return blocks.add(values + 0j, first + step * np.arange(len(values)), np.zeros(len(values)), closed)


def groups(blocks, memory=np.inf):
    return blocks.groups(np.arange(blocks.newest.shape[1]), np.arange(1), memory)


def test_blocks_are_joined_to_make_room_and_lose_nothing():
    blocks, values = Blocks(1, 1), noise((1024, 1), 1)
    assert not any(add(blocks, values[k : k + 32], k / 32) for k in range(0, 1024, 32))
    (group,) = groups(blocks)
    np.testing.assert_allclose(group.means, values.reshape(-1, 8, 1).mean(axis=1), atol=1e-6)


def test_blocks_grow_no_longer_than_loads_stand_still_and_then_the_oldest_go():
    blocks = Blocks(1, 1)
    assert any([add(blocks, np.full((100, 1), k), 100 * k, step=1) for k in range(20)])  # noqa: C419
    (group,) = groups(blocks, memory=400)
    assert (group.frames.max(), len(group.frames) <= CAPACITY, group.means[0] > 10) == (4, True, True)
    assert group.weight[-101] == pytest.approx(np.exp(-1))


@pytest.mark.parametrize("differs", ["epoch", "channels"])
def test_blocks_that_differ_are_not_joined(differs):
    blocks = Blocks(2, 1)
    add(blocks, np.ones((1, 2)))
    blocks.epoch += differs == "epoch"
    add(blocks, np.array([[2, np.nan if differs == "channels" else 2]]), first=1e-3)
    assert blocks.count == 2


def test_the_newest_state_of_the_switches_is_the_first_group_however_small():
    blocks = Blocks(1, 1)
    add(blocks, np.ones((50, 1)))
    blocks.epoch += 1
    add(blocks, np.ones((3, 1)), first=5, closed=~CLOSED)
    assert [(group.closed.any(), len(group.frames), group.current.all()) for group in groups(blocks)] == [
        (False, 3, True),
        (True, 50, False),
    ]


def test_blocks_that_each_lack_another_channel_serve_together():
    blocks = Blocks(12, 1)
    add(blocks, np.vstack([np.ones((5, 12)), np.where(np.eye(10, 12), np.nan, 1)]))
    assert [(len(group.frames), group.present.sum()) for group in groups(blocks)] == [(5, 12), (10, 2)]


def test_a_few_blocks_that_lack_many_channels_do_not_take_those_from_the_rest():
    blocks, lacking = Blocks(40, 1), np.repeat([[0, 0], [1, 2], [2, 4], [4, 6], [6, 30]], [9, 9, 9, 9, 4], axis=0)
    add(blocks, np.where((lacking[:, :1] <= np.arange(40)) & (np.arange(40) < lacking[:, 1:]), np.nan, 1))
    blocks.epoch += 1
    add(blocks, np.ones((3, 40)), first=5, closed=~CLOSED)
    assert [(len(group.frames), group.present.sum()) for group in groups(blocks)] == [(3, 40), (36, 35), (4, 16)]


def test_a_state_is_corrected_back_to_where_it_was_first_believed():
    blocks = Blocks(1, 1)
    for second, closed in enumerate([CLOSED, ~CLOSED, CLOSED]):
        add(blocks, np.ones((4, 1)), second, closed=closed)
    blocks.correct_state(0, False)
    assert [(group.closed.any(), len(group.frames)) for group in groups(blocks)] == [(False, 8), (True, 4)]
