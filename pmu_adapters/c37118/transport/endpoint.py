"""Where a source is, and how to talk to it."""

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network
from pathlib import Path
from typing import Literal
from urllib.parse import parse_qsl, urlsplit

from pmu_adapters.c37118.codec.quality import MAX_TIME_ERROR_US
from pmu_adapters.errors import InputError

TCP_PORT, UDP_PORT = 4712, 4713  # by convention


class Scheme(StrEnum):
    """The transport that a source's URL names."""

    TCP = "tcp"
    UDP = "udp"
    TCP_UDP = "tcp+udp"
    TCP_LISTEN = "tcp-listen"
    UDP_LISTEN = "udp-listen"
    MULTICAST = "multicast"


URL_OPTIONS = {Scheme.TCP_UDP: "data_port", Scheme.MULTICAST: "interface"}


@dataclass(frozen=True)
class Address:
    """A source's URL, taken apart."""

    scheme: Scheme
    host: str
    port: int
    data_port: int = UDP_PORT  # our port, for tcp+udp
    interface: str = "0.0.0.0"  # our address on the group's network, for multicast

    @property
    def listens(self) -> bool:
        return self.scheme in (Scheme.TCP_LISTEN, Scheme.UDP_LISTEN, Scheme.MULTICAST)

    @property
    def takes_datagrams(self) -> bool:
        return self.scheme not in (Scheme.TCP, Scheme.TCP_LISTEN)

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True)
class Endpoint:
    """A source's address and the settings of its connection. Raises InputError if it cannot work. The URL is one of:

    tcp://DEVICE:4712                        commands and data on one connection
    udp://DEVICE:4713                        commands and data as datagrams
    tcp+udp://DEVICE:4712?data_port=4713     commands on TCP, and data to our UDP port
    tcp-listen://0.0.0.0:4712                the device dials in
    udp-listen://0.0.0.0:4713                the device sends unasked
    multicast://GROUP:4713?interface=OURS    the device sends unasked, to a group
    """

    url: str
    idcode: int | None = None  # None takes every stream, and commands stream 1
    decoder: Literal["native", "pypmu"] = "native"
    allow: tuple[str, ...] = ()  # addresses or networks that may send to a listening source; none means loopback
    timeout: float = 5.0  # seconds to wait for a connection, an answer or the next frame
    max_retry: float = 10.0  # the longest pause between attempts to connect, in seconds
    cfg3: bool = False  # ask for CFG-3, with its long names, before CFG-2
    check_crc: bool = True
    config_file: Path | None = None  # a .c37 file with the configuration of a device that sends none
    max_time_error_us: float = MAX_TIME_ERROR_US

    def __post_init__(self) -> None:
        if self.idcode is not None and not 0 <= self.idcode <= 0xFFFF:
            raise InputError(f"idcode must be from 0 to 65535, not {self.idcode}")
        if not (self.timeout > 0 and self.max_retry > 0):
            raise InputError("timeout and max_retry must be above 0 seconds")
        address = self.address
        ours = address.interface if address.scheme is Scheme.MULTICAST else address.host
        if not self._networks and address.listens and not _is_loopback(ours):
            raise InputError(f"{self.url} listens beyond this machine: set allow to the addresses that may send to it")

    @cached_property
    def address(self) -> Address:
        try:
            return _parse(self.url)
        except ValueError as error:
            raise InputError(f"{self.url.rpartition('@')[2]!r} is not a source's URL: {error}") from None

    @cached_property
    def _networks(self) -> list[IPv4Network | IPv6Network]:
        try:
            return [ip_network(entry, strict=False) for entry in self.allow]
        except ValueError as error:
            raise InputError(f"allow takes addresses and networks, such as 10.1.2.0/24: {error}") from None

    def allows(self, sender: str) -> bool:
        if not self._networks:
            return self.address.listens and _is_loopback(sender)
        address = ip_address(sender)
        if isinstance(address, IPv6Address):
            address = address.ipv4_mapped or address
        return any(address in network for network in self._networks)


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _parse(url: str) -> Address:
    parts = urlsplit(url)
    if parts.scheme not in list(Scheme):
        raise ValueError(f"it must begin with one of {', '.join(f'{scheme}://' for scheme in Scheme)}")
    scheme, options = Scheme(parts.scheme), dict(parse_qsl(parts.query, keep_blank_values=True))
    if not parts.hostname or parts.path.strip("/") or parts.fragment or "@" in parts.netloc:
        raise ValueError(f"write it as {scheme}://HOST:PORT")
    parts.hostname.encode("idna")  # raises on a name that no resolver would take
    if unknown := options.keys() - {URL_OPTIONS.get(scheme)}:
        raise ValueError(f"{scheme}:// has no option {min(unknown)!r}")
    if scheme is Scheme.MULTICAST and not IPv4Address(parts.hostname).is_multicast:
        raise ValueError("a multicast group lies in 224.0.0.0/4")
    port = parts.port if parts.port is not None else TCP_PORT if scheme.startswith("tcp") else UDP_PORT
    data_port = options.get("data_port", str(UDP_PORT))
    if not (port and data_port.isdecimal() and 0 < int(data_port) <= 0xFFFF):
        raise ValueError("a port must be from 1 to 65535")
    return Address(scheme, parts.hostname, port, int(data_port), str(IPv4Address(options.get("interface", "0.0.0.0"))))
