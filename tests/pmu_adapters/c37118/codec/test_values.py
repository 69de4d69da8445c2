import numpy as np
import pytest

from pmu_adapters.c37118.codec import Analog, Config, Encoder, Format, Phasor, Station
from tests.support.c37118 import SECOND, cfg2, cfg3, decode, every_format, floats, integers, times

DECODERS = pytest.mark.parametrize("decoder", ["native", "pypmu"])
COMING, HAPPENED, REMOVES = 0x10 << 24, 0x20 << 24, 0x40 << 24


@DECODERS
def test_every_format_survives_the_wire(decoder):
    encoder, sent = every_format()
    decoded = decode(encoder.cfg2(), *encoder.data(**sent), decoder=decoder)
    assert decoded.time_us.tolist() == sent["time_us"].tolist()
    np.testing.assert_allclose(decoded.phasors, sent["phasors"], rtol=1e-4)
    np.testing.assert_allclose(decoded.analogs[:, 0::3], sent["hertz"], atol=1e-5)
    np.testing.assert_array_equal(decoded.analogs[:, 2::3], sent["analogs"])
    np.testing.assert_array_equal(decoded.digitals, sent["digitals"])


@DECODERS
def test_a_missing_value_costs_only_itself_in_every_format(decoder):
    encoder, sent = every_format()
    sent["phasors"][1, ::2] = sent["hertz"][2] = np.nan
    decoded = decode(encoder.cfg2(), *encoder.data(**sent), decoder=decoder)
    np.testing.assert_array_equal(np.isnan(decoded.phasors), np.isnan(sent["phasors"]))
    assert np.isnan(decoded.analogs).sum() == np.isnan(decoded.analogs[2, ::3]).sum() == 16


@DECODERS
def test_the_integer_marker_is_a_fair_polar_magnitude(decoder):
    polar = decode(cfg2(form=1, unit=100_000), integers(0x8000, 0), integers(5, 0x8000), decoder=decoder)
    np.testing.assert_array_equal(polar.phasors[:, 0].real, [32768, np.nan])
    rectangular = decode(cfg2(form=0, unit=100_000), integers(0x8000, 0), integers(5, 0x8000), decoder=decoder)
    assert np.isnan(rectangular.phasors.real).all() and np.isnan(rectangular.phasors.imag).all()


def test_integer_frequency_is_a_deviation():
    decoded = decode(cfg2(form=0, fifty=True), integers(0, 0, millihertz=-70, change=-25))
    assert decoded.analogs[0] == pytest.approx([49.93, -0.25])


def test_floats_ignore_phunit_and_infinity_is_missing():
    decoded = decode(cfg2(unit=1220), floats(100), floats(np.inf))
    np.testing.assert_array_equal(decoded.phasors[:, 0].real, [100, np.nan])


def test_cfg3_scales_on_floats_are_reported_and_not_applied():
    decoded = decode(cfg3(15, scale=2.0), floats(100))
    assert decoded.phasors[0, 0] == 100
    assert "not applied" in decoded.tally.warnings[0]


def test_cfg3_scales_integer_analogs():
    station = Station("A", (), (Analog("P", gain=0.5, offset=10),), format=Format(0))
    encoder = Encoder(Config(7, (station,)))
    (data,) = encoder.data(times(1), 0, analogs=12.5)
    assert int.from_bytes(data[-4:-2]) == 5
    assert decode(*encoder.cfg3(), data).analogs[0, 2] == 12.5


def test_flagged_values_can_be_kept_and_are_still_counted():
    decoded = decode(cfg2(), floats(5, stat=0x2000), keep_flagged=True)
    assert decoded.phasors[0, 0] == 5
    assert decoded.tally.flagged_by_station() == {"A": {"sync_lost": 1}}


@pytest.mark.parametrize(("second", "flags"), [(SECOND, COMING), (SECOND - 1, HAPPENED)])
def test_an_inserted_leap_second_displaces_no_other(second, flags):
    stamps = [(SECOND - 1, COMING), (second, flags), (SECOND, HAPPENED)]
    decoded = decode(cfg2(), *(floats(n, second=s, fraction=f) for n, (s, f) in enumerate(stamps)))
    assert decoded.phasors[:, 0].tolist() == [0, 2]
    assert (decoded.time_us // 10**6).tolist() == [SECOND - 1, SECOND]
    assert decoded.tally.dropped == {"leap_second": 1}


def test_a_removed_leap_second_costs_no_frame():
    stamps = [(SECOND - 2, REMOVES | COMING), (SECOND, REMOVES | HAPPENED)]
    assert decode(cfg2(), *(floats(second=s, fraction=f) for s, f in stamps)).tally.frames == 2


def test_an_unlocked_clock_is_reported_and_an_impossible_fraction_dropped():
    decoded = decode(cfg2(), floats(fraction=0x07 << 24 | 500_000), floats(fraction=1_000_001))
    assert decoded.time_us.tolist() == [SECOND * 10**6 + 500_000]
    assert decoded.tally.dropped == {"bad_timestamp": 1}
    assert "not locked" in decoded.tally.warnings[0]


def test_blank_and_repeated_names_are_made_distinct():
    layout = Config(1, (Station("A", (Phasor("V"), Phasor("V"), Phasor(""))),)).layout()
    assert layout.phasors == ("A/V", "A/V#2", "A/PHASOR3")
