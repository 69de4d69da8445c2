import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pmu_adapters.errors import InputError
from tests.support.tables import HEADER, TIME_US, iso, joined, read, rows

SEEDS = [
    joined([HEADER, *rows()[:6]]),
    "Title\nTime,S,S\nT,VM,VA\nsec,KV,DEG\n0,204.8,135.2\n0.033,204.8,135.3\n0.067,204.9,135.4\n",
    "Date;Time;V Magnitude;V Angle\n43650;0,0166666;245,5;20,6\n43650;0,0166678;245,4;20,5\n",
    "tag,time,value\nV.mag,15/01/26 1:00:00.0 PM,7\nV.ang,15/01/26 1:00:00.0 PM,80\nV.mag,15/01/26 1:00:00.1 PM,8\n",
]
PIECES = [*'",;\t\n\r\0 #.:-/0', "1e999", "nan", "9" * 30, "é", "[rad]", "time", "date", "sep=", "2026-02-30"]
EDITS = st.lists(st.tuples(st.integers(0, 400), st.integers(0, 30), st.sampled_from(PIECES)), max_size=4)


@settings(max_examples=200)
@given(st.sampled_from(SEEDS), EDITS, st.sampled_from([{}, {"rate": 25}, {"timezone": "Europe/Paris"}]))
def test_a_damaged_table_is_read_or_refused_with_a_message(tmp_path_factory, text, edits, options):
    for place, cut, piece in edits:
        place %= len(text) + 1
        text = text[:place] + piece + text[place + cut :]
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    try:
        batch, tally = read(path, text, **options)
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert batch.phasors.shape == (tally.frames, len(set(batch.layout.phasors)))
        assert not np.isinf(batch.phasors).any()
        assert 0 < batch.layout.rate <= 10_000


@given(
    st.lists(st.none() | st.complex_numbers(min_magnitude=1e-3, max_magnitude=1e6), min_size=1, max_size=20),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("|", ".")]),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n"]),
)
def test_what_is_written_is_read_back(tmp_path_factory, phasors, marks, encoding, newline):
    phasors = [1 + 1j, *phasors]
    cells = [("", "") if z is None else (f"{z.real:.8e}", f"{z.imag:.8e}") for z in phasors]
    body = [[iso(us), *(cell.replace(".", marks[1]) for cell in pair)] for us, pair in zip(TIME_US, cells)]
    text = joined([["time", "É/V.re", "É/V.im"], *body], marks[0]).replace("\n", newline)
    batch, _ = read(tmp_path_factory.getbasetemp() / "written.csv", text.encode(encoding))
    assert batch.time_us.tolist() == TIME_US[: len(phasors)].tolist()
    np.testing.assert_allclose(batch.phasors[:, 0], [np.nan if z is None else z for z in phasors], rtol=1e-6)
