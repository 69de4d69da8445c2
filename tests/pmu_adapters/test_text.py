import pytest

from pmu_adapters.errors import InputError
from pmu_adapters.text import did_you_mean, distinct_names, read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_text_is_decoded_and_a_guess_is_logged(tmp_path, caplog, encoding):
    path = tmp_path / "a.txt"
    path.write_bytes("name = 'Zürich €'\r\nnext\r".encode(encoding))
    assert read_text(path) == "name = 'Zürich €'\nnext\n"
    assert ("Windows-1252" in caplog.text) == (encoding == "cp1252")


@pytest.mark.parametrize(("content", "cause"), [(b"x" * 101, "larger than the limit"), (b"abc\0\0defgh", "not a text")])
def test_what_is_too_large_or_not_text_is_refused(tmp_path, content, cause):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "a", limit=100)


def test_the_nearest_choice_is_offered_only_if_it_is_near():
    assert did_you_mean("bus4/v", ["BUS4/V", "BUS5/V"]) == "; did you mean 'BUS4/V'?"
    assert did_you_mean("zzz", ["BUS4/V"]) == ""
    many = [f"BUS{number}/V" for number in range(5000)]
    assert [did_you_mean(word, many) for word in ("BUS4321/U", "PUS4321/V")] == ["; did you mean 'BUS4321/V'?"] * 2


def test_repeated_names_are_numbered_without_clashing():
    assert distinct_names(["V", "V#2", "V", "V"]) == ("V", "V#2", "V#3", "V#4")
