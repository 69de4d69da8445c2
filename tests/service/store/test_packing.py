import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from service.store.packing import UnreadableValue, pack, unpack

SAMPLE = pack({"name": "Zürich"}, {"values": np.arange(5.0)})
PLAIN = st.sampled_from([bool, np.int64, np.float16, float, np.complex64, complex])


@given(arrays.arrays(PLAIN, arrays.array_shapes(min_dims=0, min_side=0)))
def test_an_array_comes_back_as_it_was(array):
    value = unpack(pack({"count": 3}, {"first": array.T, "second": np.ones(3)}))
    assert value.fields == {"count": 3}
    np.testing.assert_array_equal(value.arrays["first"], array.T, strict=True)
    assert value.arrays["second"].flags.writeable


def test_any_damaged_byte_and_any_truncation_is_noticed():
    for place in range(len(SAMPLE)):
        for damaged in (SAMPLE[:place], SAMPLE[:place] + bytes([SAMPLE[place] ^ 4]) + SAMPLE[place + 1 :]):
            with pytest.raises(UnreadableValue):
                unpack(damaged)


def test_a_later_format_is_named():
    with pytest.raises(UnreadableValue, match="in format 2"):
        unpack(SAMPLE[:2] + b"\x02" + SAMPLE[3:])


def test_objects_are_refused_rather_than_pickled():
    with pytest.raises(TypeError):
        pack({}, {"objects": np.array([{}])})
