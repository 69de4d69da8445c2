import sys

import numpy as np
import pytest

from pmu_adapters.errors import InputError
from tests.support.tables import FRAMES, HEADER, TIME_US, assert_clean, read, values

arrow = pytest.importorskip("pyarrow")
parquet = pytest.importorskip("pyarrow.parquet")

VALUES = np.array([values(frame) for frame in range(FRAMES)], float)
COLUMNS = dict(zip(HEADER[1:], VALUES.T))


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "data.parquet"
    parquet.write_table(arrow.table({"time": TIME_US, **COLUMNS}), path)
    return path


@pytest.mark.parametrize("kind", [arrow.int64(), arrow.timestamp("ns"), arrow.timestamp("ns", "Asia/Tokyo")], ids=str)
def test_a_wide_table(path, kind):
    others = {"CB": [True, None] * 20, "tags": [[1]] * FRAMES, "__index_level_0__": arrow.array(TIME_US * 1000, kind)}
    parquet.write_table(arrow.table(COLUMNS | others), path, row_group_size=7)
    batch, _ = read(path)
    assert_clean(batch)
    np.testing.assert_array_equal(batch.digitals[:2, 0], [1, np.nan])


def test_a_long_table(path):
    tags = arrow.array(HEADER[1:] * FRAMES).dictionary_encode()
    parquet.write_table(arrow.table({"time": TIME_US.repeat(4), "tag": tags, "value": VALUES.ravel()}), path)
    assert_clean(read(path)[0])


def test_a_file_that_is_cut_short(path):
    with pytest.raises(InputError, match="damaged or cut short"):
        read(path, path.read_bytes()[:-50])


def test_without_the_extra_it_says_what_to_install(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pmu_adapters.tables.parquet", None)
    with pytest.raises(InputError, match=r"gridjac\[parquet\]"):
        read(path)
