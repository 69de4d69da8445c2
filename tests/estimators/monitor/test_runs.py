import numpy as np

from estimators.monitor.runs import block_means
from tests.support.made_up import noise


def test_a_blocks_mean_stands_still_and_leaves_out_holes_and_spikes():
    true = np.array([1, np.exp(-0.1j), 0.5j])
    block = true * np.exp(0.02j * np.arange(32))[:, None] + noise((32, 3), 1e-5)
    block[5, 2], block[9, 2] = np.nan, 3
    np.testing.assert_allclose(block_means(block[None], np.arange(2))[0], true, atol=1e-4)
