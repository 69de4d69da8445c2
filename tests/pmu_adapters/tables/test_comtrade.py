import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmu_adapters.errors import InputError
from tests.support.comtrade import CONFIG, packed, samples
from tests.support.tables import FRAMES, PHASORS, TIME_US, assert_clean, assert_missing, read

MISSING = {"ASCII": "", "BINARY": -(2**15), "BINARY32": -(2**31), "FLOAT32": -3.4e38}


def write(folder, kind="ASCII", rows=None, config=CONFIG):
    (folder / "event.DAT").write_bytes(packed(kind, rows or samples()))
    (folder / "event.cfg").write_bytes(config.format(kind=kind).encode())
    return folder / "event.cfg"


@pytest.mark.parametrize("kind", MISSING)
def test_each_data_format_as_two_files_or_one(tmp_path, kind):
    config = write(tmp_path, kind)
    combined = tmp_path / "event.cff"
    sections = b"--- file type: CFG ---\r\n%b--- file type: HDR ---\r\nnotes\r\n--- file type: DAT %b: 9 ---\r\n%b"
    combined.write_bytes(sections % (config.read_bytes(), kind.encode(), packed(kind, samples())))
    for path in (config, tmp_path / "event.DAT", combined):
        batch, tally = read(path)
        assert_clean(batch)
        assert (batch.layout.nominal_hz, batch.layout.digitals[0], tally.warnings) == (50, "Zürich/CB", [])
        assert batch.digitals[0].tolist() == [1, 0]


@pytest.mark.parametrize("kind", MISSING)
def test_missing_and_invalid_samples_are_nan_and_a_cut_one_is_counted(tmp_path, kind):
    rows, expected = samples(), PHASORS[:-1].copy()
    rows[3][2], rows[5][7] = MISSING[kind], 1
    expected[3, 0] = expected[5] = np.nan
    config = write(tmp_path, kind)
    (tmp_path / "event.DAT").write_bytes(packed(kind, rows)[:-7])
    batch, tally = read(config)
    np.testing.assert_allclose(batch.phasors, expected, rtol=1e-6)
    assert (tally.dropped, tally.flagged.total()) == ({"damaged_rows": 1}, 1)


def test_the_1991_edition_has_the_month_first_and_no_zone(tmp_path):
    config = CONFIG.replace(",2013", "").replace("15/01/2026", "01/15/26").partition("1000\n")[0]
    assert_clean(read(write(tmp_path, config=config), timezone="Europe/Zurich")[0])


def test_time_stamps_show_a_gap_and_the_rate_stands_in_for_them(tmp_path):
    rows = [[number, *row[1:]] for number, row in enumerate(samples()[:10] + samples()[20:], 1)]
    assert read(write(tmp_path, rows=rows))[0].time_us.tolist() == [*TIME_US[:10], *TIME_US[20:]]
    assert_clean(read(write(tmp_path, rows=[[row[0], "", *row[2:]] for row in samples()]))[0])


@pytest.mark.parametrize("kind", ["BINARY", "ASCII"])
def test_time_stamps_run_on_past_32_bits(tmp_path, kind):
    rows = [[row[0], (row[1] * 1000 - 500_000) % 2**32, *row[2:]] for row in samples()]
    batch, _ = read(write(tmp_path, kind, rows, CONFIG.replace("1000\n", "1\n").replace("1\n25,40", "0\n0,40")))
    assert (set(np.diff(batch.time_us)), batch.layout.rate) == ({40_000}, 25)


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        (CONFIG.replace("0.25,", "a quarter,"), "line 4 of the configuration should hold an analog channel"),
        (CONFIG.replace("{kind}", "XML"), "line 14 .* ASCII"),
        (CONFIG.replace("4A", "999999999A"), "the limit"),
        (CONFIG.replace("Pa,,Degrees", "B,,kV").replace("IA,,,Rads", "IB,B,,A"), "Waveforms cannot be used"),
    ],
    ids=["factor", "format", "limit", "waveforms"],
)
def test_what_cannot_be_used_is_explained(tmp_path, config, cause):
    with pytest.raises(InputError, match=cause):
        read(write(tmp_path, config=config))


@given(
    st.sampled_from(list(MISSING)), st.integers(0, len(CONFIG)), st.integers(0, 6), st.text("0-9e,.\nx:/", max_size=5)
)
def test_a_damaged_configuration_is_read_or_refused(tmp_path_factory, kind, place, cut, text):
    config = CONFIG.format(kind=kind)
    path = write(tmp_path_factory.getbasetemp(), kind, config=config[:place] + text + config[place + cut :])
    try:
        batch, tally = read(path)
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert batch.phasors.shape == (tally.frames, len(batch.layout.phasors))


@pytest.mark.parametrize(
    "config",
    [CONFIG.replace("15/01/2026", "01/15/2026"), CONFIG.replace("+1,+1\n0,0\n", "\x1a")],
    ids=["month first", "end-of-file mark"],
)
def test_what_recorders_write_against_the_standard(tmp_path, config):
    assert_clean(read(write(tmp_path, config=config), timezone="Europe/Zurich")[0])


@pytest.mark.parametrize("component", ["", "OAK"])
def test_tags_pair_the_channels_and_status_bits_find_their_device(tmp_path, component):
    config = CONFIG
    for old, new in [
        ("Zürich:V,Pm,", "X_ELM-PM1:V,Pm,"),
        ("Zürich:V,Pa,", f"X_OAK-PA1:IH,Pa,{component}"),
        ("Zürich:IM,,", f"X_OAK-PM1:I,Pm,{component}"),
        ("Zürich:IA,,", "X_ELM-PA1:VH,Pa,"),
        ("Zürich:CB,B0", "ELM:SYNC,SD"),
        ("Zürich:DTVLD", "OAK:DTVLD"),
    ]:
        config = config.replace(old, new)
    rows = [[*row[:3], row[5], row[4], row[3], 0, int(row[0] == 6)] for row in samples()]
    batch, tally = read(write(tmp_path, rows=rows, config=config))
    assert_missing(batch, 5, 1)
    assert (batch.layout.phasors, batch.layout.stations) == (("X_ELM-PM1/V", "X_OAK-PM1/I"), ("ELM", "OAK"))
    assert tally.flagged == {("OAK", "invalid"): 1}


def test_magnitudes_of_16_bits_may_be_unsigned(tmp_path):
    counts = 32_750 + 7 * np.arange(FRAMES)
    rows = [[*row[:4], count - 2**16 * (count > 32_767), *row[5:]] for row, count in zip(samples(), counts.tolist())]
    batch, tally = read(write(tmp_path, "BINARY", rows))
    np.testing.assert_allclose(abs(batch.phasors[:, 1]), counts / 4, rtol=1e-6)
    assert "unsigned" in tally.warnings[0]
