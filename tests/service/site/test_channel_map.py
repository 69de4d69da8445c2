import numpy as np
import pytest

from pmu_adapters.batch import Batch, Layout
from service.errors import UsageError
from service.site import ChannelMap, Site

V, I = 1.02 * np.exp(0.3j), 0.5 * np.exp(-0.1j)  # noqa: E741
VOLTS, AMPS = V * 138e3 / 3**0.5, I * 100e6 / (3**0.5 * 138e3)
BALANCED = np.exp(-2j * np.pi / 3 * np.arange(3))
PHASE_VOLTS = VOLTS * BALANCED + 900 * BALANCED.conj() + 400j  # with negative and zero sequence
POWER = 100 * V * np.conj(I)


def channel_map(voltage="V", injection="I", breaker="CB"):
    buses = [{"id": "A", "type": "slack", "base_kv": 138, "voltage": voltage, "injection": injection}, {"id": "B"}]
    branch = {"id": "L", "from": "A", "to": "B", "breaker": breaker}
    return ChannelMap(Site.model_validate({"bus": buses, "branch": [branch]}))


def batch(phasors, analogs=None, digitals=None):
    kinds = phasors, analogs or {}, digitals or {}
    arrays = (np.array([list(kind.values())], dtype) for kind, dtype in zip(kinds, ("c8", "f4", "f4")))
    return Batch(Layout(*map(tuple, kinds)), np.array([0]), *arrays)


@pytest.mark.parametrize(
    ("keys", "sent"),
    [
        ({}, {"V": VOLTS}),
        ({"voltage": {"channel": "kV", "ratio": 1000}}, {"kV": VOLTS / 1000}),
        ({"voltage": {"channel": "V", "angle_deg": 120}}, {"V": VOLTS * BALANCED[1]}),
        ({"voltage": {"channel": "V", "line_to_line": True}}, {"V": VOLTS * 3**0.5}),
        ({"voltage": {"phases": list("abc")}}, dict(zip("abc", PHASE_VOLTS))),
        (
            {"voltage": {"phases": ["ab", "bc", "ca"], "line_to_line": True}},
            dict(zip(["ab", "bc", "ca"], PHASE_VOLTS - np.roll(PHASE_VOLTS, -1))),
        ),
        ({"injection": {"channel": "out", "reversed": True}}, {"V": VOLTS, "out": -AMPS}),
        ({"injection": {"p": "P", "q": "Q"}}, {"V": VOLTS}),
        ({"injection": {"p": "kW", "q": "kvar", "ratio": 0.001, "reversed": True}}, {"V": VOLTS}),
    ],
)
def test_every_way_to_measure_gives_the_same_per_unit(keys, sent):
    analogs = {"P": POWER.real, "Q": POWER.imag, "kvar": -1e3 * POWER.imag, "kW": -1e3 * POWER.real}
    frames = channel_map(**keys).frames(batch({"spare": 1, "I": AMPS} | sent, analogs))
    np.testing.assert_allclose(frames.phasors, [[V, I]], rtol=1e-6)


def test_what_is_missing_or_infinite_is_nan_and_zero_is_a_reading():
    frames = channel_map({"phases": list("abc")}).frames(batch({"a": VOLTS, "b": VOLTS, "I": 0}))
    assert np.isnan(frames.phasors[0, 0]) and frames.phasors[0, 1] == 0 and np.isnan(frames.breakers[0, 0])
    dead = channel_map(injection={"p": "P", "q": "Q"}).frames(batch({"V": 0}, {"P": 1, "Q": 1}))
    assert np.isnan(dead.phasors[0]).tolist() == [False, True]


def test_a_breaker_may_be_inverted():
    sent = batch({"V": VOLTS, "I": AMPS}, digitals={"CB": 1})
    assert channel_map().frames(sent).breakers.tolist() == [[1]]
    assert channel_map(breaker={"channel": "CB", "inverted": True}).frames(sent).breakers.tolist() == [[0]]


def test_a_channel_that_no_source_has_is_named_with_the_nearest():
    channels = channel_map("BUS4/V", "BUS4/I")
    channels.check([Layout(("BUS4/V",)), Layout(("BUS4/I",), digitals=("CB",))])
    with pytest.raises(UsageError, match=r"'BUS4/V', the voltage of bus 'A'; did you mean 'BUS4/V1'\?"):
        channels.check([Layout(("BUS4/V1", "BUS4/I"), digitals=("CB",))])
    with pytest.raises(UsageError, match="breaker of branch 'L', among its digitals; it is one of the analogs"):
        channels.check([Layout(("BUS4/V", "BUS4/I"), analogs=("CB",))])


def test_a_stream_serves_the_buses_whose_channels_it_has():
    assert channel_map().buses_served(Layout(("I", "other"))) == ("A",)
    assert channel_map().buses_served(Layout(("other",))) == ()
