import pytest

from pmu_adapters.c37118.transport import Endpoint, Receiver
from pmu_adapters.errors import InputError
from tests.support.c37118 import cfg2, floats


@pytest.mark.parametrize(
    ("url", "shown"), [("tcp://pdc", "pdc:4712"), ("udp://pdc", "pdc:4713"), ("tcp://[::1]:99/", "[::1]:99")]
)
def test_ports_have_their_usual_defaults(url, shown):
    assert str(Endpoint(url).address) == shown


@pytest.mark.parametrize(
    ("url", "settings", "cause"),
    [
        ("pdc:4712", {}, "must begin with one of tcp://"),
        ("tcp://", {}, "write it as tcp://HOST:PORT"),
        ("tcp://pdc:0", {}, "from 1 to 65535"),
        ("tcp://pdc?data_port=1", {}, "no option 'data_port'"),
        ("multicast://10.0.0.1", {}, "224.0.0.0/4"),
        ("udp-listen://0.0.0.0", {}, "set allow"),
        ("multicast://239.1.1.1", {}, "set allow"),
        ("udp-listen://0.0.0.0", {"allow": ("pdc",)}, "allow takes addresses"),
        ("tcp://pdc", {"idcode": 65536}, "idcode must be"),
        ("tcp://pdc", {"timeout": 0}, "above 0"),
    ],
)
def test_a_mistake_is_named(url, settings, cause):
    with pytest.raises(InputError, match=cause):
        Endpoint(url, **settings)


def test_a_password_is_not_repeated():
    with pytest.raises(InputError) as raised:
        Endpoint("tcp://user:secret@pdc")
    assert "secret" not in str(raised.value)


def test_an_ipv4_sender_on_an_ipv6_socket_is_recognised():
    endpoint = Endpoint("udp-listen://[::]", allow=("10.0.0.0/24",))
    assert endpoint.allows("::ffff:10.0.0.5")
    assert not endpoint.allows("::ffff:10.0.1.5")


@pytest.mark.parametrize(
    ("content", "cause"), [(None, "No such file"), (floats(), "holds no CFG-2"), (cfg2(idcode=8), "IDCODE 8")]
)
def test_an_unusable_config_file_is_refused_at_once(tmp_path, content, cause):
    if content:
        (tmp_path / "saved.c37").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        Receiver(Endpoint("udp-listen://127.0.0.1", 7, config_file=tmp_path / "saved.c37"))
