import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimators.metering import ABSENT
from service.errors import USER_ERRORS, UsageError
from service.site import Site, load_site, load_table_keys, site_toml

SITE = """\
base_mva = 100

[[source]]
url = "tcp://127.0.0.1:4712"

[[bus]]
id = "Zürich"
type = "slack"
base_kv = 138
voltage = "A/V"
injection = "A/I"

[[bus]]
id = 2
zero_injection = true

[[branch]]
id = "L1"
from = "Zürich"
to = "2"
from_current = "A/I1"
breaker = "A/CB"
phase_shifter = true
"""
HOOK = '\n[[webhook]]\nurl = "https://example.com/TOKEN"\n'


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "site.toml").write_bytes(text.encode(encoding))
        return load_site(tmp_path / "site.toml")

    return load


def test_it_gives_the_grid_and_where_each_meter_is(load):
    grid = load(SITE).grid()
    assert (grid.topology.bus_ids, grid.topology.row_labels) == (("Zürich", "2"), ("P:2", "Q:2"))
    assert grid.channels == ("A/V", "A/I", "A/I1")
    assert (grid.voltage.tolist(), grid.injection.tolist()) == ([0, ABSENT], [1, ABSENT])
    assert (grid.current.tolist(), grid.breaker.tolist()) == ([[2, ABSENT]], [0])
    assert (grid.zero_injection.tolist(), grid.phase_shifter.tolist(), grid.prior) == ([False, True], [True], None)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_any_ordinary_encoding_gives_the_same_site(load, encoding):
    assert load(SITE.replace("\n", "\r\n"), encoding).model_dump_json() == load(SITE).model_dump_json()


MISTAKES = [
    ("base_kv", "base_kV", "line 9: bus 'Zürich': unknown key 'base_kV'; did you mean 'base_kv'?"),
    ("[[branch]]", "[[branches]]", "line 17: unknown key 'branches'; did you mean 'branch'?"),
    ('from = "Zürich"', 'from = "Zurich"', "line 19: branch 'L1', from: there is no bus 'Zurich'; did you mean 'Zü"),
    ('to = "2"', "", "line 17: branch 'L1': the key 'to' is missing"),
    ('to = "2"', 'to = "Zürich"', "joins a bus to itself"),
    ("id = 2", 'id = "Zürich"', "line 14: bus 'Zürich', id: an earlier [[bus]] has the same id"),
    ('"slack"', '"swing"', "line 8: bus 'Zürich', type: should be 'pq', 'pv' or 'slack'"),
    ("138", "-138", "line 9: bus 'Zürich', base_kv: should be greater than 0"),
    ("138", "138000", "line 9: bus 'Zürich', base_kv: 138000 looks like volts; give kilovolts, 138"),
    ("138", "nan", "base_kv: should be a finite number"),
    ("base_kv = 138", "", "bus 'Zürich' needs a base_kv"),
    ('"A/I1"', '"A/I"', "channel 'A/I' is given twice"),
    ('"A/I"', '{ channel = "A/I", ration = 2 }', "line 11: bus 'Zürich', injection: unknown key 'ration'; did you"),
    ('"A/I"', '{ p = "A/P" }', "p and q together"),
    ('"A/I"', '{ phases = ["A", "B"] }', "the list is too short"),
    ('"A/I"', '{ channel = "A/I", line_to_line = true }', "only a voltage can"),
    ('"A/V"', '{ p = "A/P", q = "A/Q" }', "not for a voltage"),
    ("tcp://", "http://", "line 3: source number 1: 'http://127.0.0.1:4712' is not a source's URL"),
    ("base_mva = 100", "version = 2\nnovelty = 1", "reads version 1, not 2; upgrade"),
    ("base_mva = 100", "[estimator]\nforgetting = 2", "line 2: estimator.forgetting: should be less than or equal"),
    ("base_mva = 100", "[[table]]\ntimezone = 'Mars'", "not a known time zone"),
    ("base_mva = 100", "[[table]]\nchannels.V = { angel = 2 }", "unknown key 'angel'; did you mean 'angle'?"),
    ("138", "13,8", "line 9, column 13); write decimals with a point"),
    ('"A/V"', "“A/V”", "use straight quotes"),
    ('"A/V"', "A/V", 'put text in "quotes"'),
    ("true", "True", "lower case"),
    ("base_mva = 100", "a = " + "[" * 2000, "nested"),
]


@pytest.mark.parametrize(("old", "new", "message"), MISTAKES, ids=[message[-30:] for *_, message in MISTAKES])
def test_a_mistake_is_named_with_its_place(load, old, new, message):
    with pytest.raises(UsageError, match=r"site\.toml") as caught:
        load(SITE.replace(old, new))
    assert message in str(caught.value)


@pytest.mark.parametrize(
    "rest", ["", 'secret = ["TOKEN"]', 'secret = "TOKEN', 'secret = "TOKEN"\nkinds = ["opened"]', 'secrt = "TOKEN"']
)
def test_no_message_quotes_a_secret(load, rest):
    with pytest.raises(UsageError, match=r"line 2[5-8]|end of document") as caught:
        load(SITE + HOOK + rest)
    assert "TOKEN" not in str(caught.value)


def test_a_secret_is_looked_up_only_when_it_is_needed_and_is_never_shown(load, monkeypatch):
    site = load(SITE + HOOK + 'secret_env = "GRIDJAC_TEST_SECRET"')
    (webhook,) = site.webhooks
    assert "TOKEN" not in repr(site) + site.model_dump_json() + webhook.name
    with pytest.raises(UsageError, match="not set"):
        webhook.signing_secret()
    monkeypatch.setenv("GRIDJAC_TEST_SECRET", "s3")
    assert webhook.signing_secret().get_secret_value() == "s3"


def test_sources_that_share_a_url_are_named_apart(load):
    sources = "".join(f'[[source]]\nurl = "udp-listen://127.0.0.1:4713"\nidcode = {n}\n' for n in (1, 2))
    names = [source.name for source in load(SITE + sources).sources]
    assert names == ["tcp://127.0.0.1:4712", "udp-listen://127.0.0.1:4713#1", "udp-listen://127.0.0.1:4713#2"]


def test_tables_are_read_from_a_file_that_has_no_buses_yet(tmp_path):
    path = tmp_path / "site.toml"
    path.write_text('base_mva = 1\n[[table]]\nfiles = "east*"\nrate = 50\n[[table]]\nrate = 25')
    keys = load_table_keys(path)
    assert [keys.table_options(tmp_path / name).rate for name in ("East1.csv", "west.csv")] == [50, 25]
    path.write_text("[[tables]]\nrate = 25")
    with pytest.raises(UsageError, match="did you mean 'table'"):
        load_table_keys(path)


AWKWARD = st.text("a .=#'\"\\\n\r\t\0\x1b\x7f\x85é😀")


@given(AWKWARD, AWKWARD)
def test_any_text_is_written_as_valid_toml(key, value):
    keys = {"name": value, "bus": [{key: value, "voltage": {"phases": [value]}}]}
    assert tomllib.loads(site_toml(keys)) == {"version": 1} | keys


VALUES = ["1", "-1", "1e400", "true", '""', '"\\u0000"', "[]", "[[1]]", "{}", "{ a = 1 }", "[{}]", "2026-01-01"]
KEYS = ["case", "case.file", "bus", "table.long", "table.channels.x", "table.time", "estimator.also", "webhook", "id"]


@given(st.integers(0, SITE.count("\n") - 1), st.none() | st.sampled_from(KEYS), st.sampled_from(VALUES))
def test_any_value_in_any_place_is_taken_or_refused_with_a_message(tmp_path_factory, number, key, value):
    lines = SITE.splitlines()
    lines[0 if key else number] = f"{key or lines[number].partition(' ')[0]} = {value}"
    path = tmp_path_factory.getbasetemp() / "changed.toml"
    path.write_bytes("\n".join(lines).encode())
    try:
        assert load_site(path).grid().topology.buses >= 2
    except USER_ERRORS as error:
        assert str(error).startswith(str(path))


@pytest.mark.parametrize(("buses", "size"), [(14, 120), (2400, 120), (6000, 300), (70_000, 500)])
def test_only_a_very_large_grid_gets_larger_areas(buses, size):
    assert Site.model_construct(buses=range(buses)).usual_area_buses == size
