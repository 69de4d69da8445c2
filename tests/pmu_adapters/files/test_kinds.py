import gzip
import tracemalloc
from pathlib import Path

import pytest

from pmu_adapters.c37118.codec import Config, Encoder, Phasor, Station
from pmu_adapters.errors import InputError
from pmu_adapters.files import Recording
from pmu_adapters.tables import table
from tests.support.tables import HEADER, PHASORS, START_US, TIME_US, assert_clean, joined, read, rows, values


def test_the_kind_comes_from_the_content(tmp_path):
    encoder = Encoder(Config(7, (Station("S", phasors=(Phasor("V"), Phasor("I", current=True))),), 25))
    stream, text = tmp_path / "stream.csv", tmp_path / "table.dat"
    assert_clean(read(stream, encoder.cfg2() + b"".join(encoder.data(TIME_US, PHASORS)))[0], ("S/V", "S/I"))
    assert_clean(read(text, joined([HEADER, *rows()]))[0])
    assert (Recording(stream).kind, Recording(text).kind) == ("C37.118", "CSV")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.csv", b"", "empty"),
        ("a.xlsx", b"PK\x03\x04....", "damaged or cut short"),
        ("a.csv.gz", gzip.compress(b"time")[:-5], "damaged or cut short"),
        ("a.c37", b"nothing", "frame"),
        ("a.cff", b"nothing", "file type: CFG"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_recording_is_named(tmp_path, name, content, cause):
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read(tmp_path / name, content)


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="folder"):
        Recording(tmp_path)


def wide(frames):
    return joined([HEADER, *([str(START_US + 40_000 * frame), *values(0)] for frame in frames)])


def long(frames):
    body = ([str(START_US + 40_000 * k), tag, "90"] for tag in HEADER[1:3] for k in frames[: len(frames) // 2])
    return joined([["time", "tag", "value"], *body])


@pytest.mark.parametrize("write", [wide, lambda frames: wide(frames[::-1]), long], ids=["wide", "newest first", "long"])
def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch, write):
    monkeypatch.setattr(table, "_BLOCK_CELLS", 500)

    def peak(lines):
        path = tmp_path / f"{lines}.csv"
        path.write_bytes(write(range(lines)).encode())
        recording = Recording(path)
        tracemalloc.start()
        try:
            progress = [recording.fraction_read for _ in recording]
            assert progress == sorted(progress) and recording.tally.frames >= lines // 2
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(12_000) < 1.5 * peak(3000)


def test_the_manuals_example_runs(monkeypatch, capsys):
    root = Path(__file__).parents[3]
    monkeypatch.chdir(root)
    exec((root / "docs/files.md").read_text("utf-8").partition("```python")[2].partition("```")[0], {})
    assert "/V" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "content", "model"),
    [
        ("a.raw", "0, 100.0, 33, 0, 0, 60.0\n\n\n1,'A',230.0,3\n2,'B',230.0,1\n", "PSS/E"),
        ("a.txt", "function mpc = a\nmpc.bus = [\n1 3 0 0;\n2 1 0 0;\n];\n", "MATPOWER"),
        ("a.xml", '<rdf:RDF xmlns:cim="x">\n</rdf:RDF>\n', "CGMES"),
        ("a.json", '{"_class": "pandapowerNet"}', "pandapower"),
        ("a.pwb", "\0\1\2", "PowerWorld"),
    ],
)
def test_a_grid_model_is_called_that(tmp_path, name, content, model):
    with pytest.raises(InputError, match=f"{name}: this looks like a grid model .*{model}.*not a recording"):
        read(tmp_path / name, content)


def test_a_table_is_read_whatever_its_name_suggests(tmp_path):
    assert_clean(read(tmp_path / "a.raw", joined([HEADER, *rows()]))[0])
