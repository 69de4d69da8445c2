"""Which pages in a browser may use the API.

With no token, the only guard is that the service listens on loopback, and any page that an operator opens can send
requests there. It can do so from its own origin, or by pointing its own name at 127.0.0.1 (DNS rebinding).
"""

import re
import socket
from collections.abc import Iterable
from dataclasses import dataclass
from ipaddress import ip_address
from typing import Self
from urllib.parse import urlsplit

from starlette.datastructures import Headers

from service.errors import UsageError

_DEFAULT_PORTS = {"http": 80, "https": 443}


@dataclass(frozen=True)
class BrowserPolicy:
    """The host names and origins from which a page in a browser may use the API."""

    hosts: frozenset[str] = frozenset()  # the service's names, beside localhost and any IP address
    origins: frozenset[str] = frozenset()  # of other sites' pages that may use it

    @classmethod
    def allowing(cls, hosts: Iterable[str], origins: Iterable[str], listening_on: str) -> Self:
        """From the flags' words. The machine's own name, and the one that it listens on, are always allowed."""
        own = {name.lower() for name in (socket.gethostname(), listening_on)}
        return cls(frozenset({*own, *map(_checked_host, hosts)}), frozenset(map(_checked_origin, origins)))

    def uses_another_name(self, headers: Headers) -> bool:
        """Programs may send any Host: they reach us through proxies and container names, and no page steers them."""
        name = _host_in(headers.get("host", ""))
        is_ours = name in self.hosts or name == "localhost" or name.endswith(".localhost") or _is_address(name)
        return not is_ours and _is_browser(headers)

    def is_foreign(self, headers: Headers, trusts_origin: bool) -> bool:
        """Whether a request comes from another origin's page that is not allowed.

        Only Sec-Fetch-Site tells for certain, and browsers send it only to loopback and over HTTPS. Otherwise Origin is
        compared with Host, if `trusts_origin`; a proxy that rewrites Host makes them differ.
        """
        origin = headers.get("origin")
        if origin in self.origins:
            return False
        if site := headers.get("sec-fetch-site"):
            return site in ("cross-site", "same-site")
        return trusts_origin and origin is not None and origin.partition("://")[2] != headers.get("host", "").lower()


def _is_browser(headers: Headers) -> bool:
    """A page can change its User-Agent or its language, but every browser sends a language.

    Node's fetch sends one too. It differs in sending Sec-Fetch-Mode without Sec-Fetch-Site, which no page can do.
    """
    if "sec-fetch-site" in headers or re.search("AppleWebKit/|Gecko/", headers.get("user-agent", "")):
        return True
    return "accept-language" in headers and "sec-fetch-mode" not in headers


def _host_in(authority: str) -> str:
    try:
        return (urlsplit(f"//{authority}").hostname or "").rstrip(".")
    except ValueError:
        return ""


def _is_address(name: str) -> bool:
    try:
        ip_address(name)
    except ValueError:
        return False
    return True


def _checked_host(text: str) -> str:
    if not re.fullmatch(r"[\w.-]+(:\d+)?", text, re.ASCII):
        raise UsageError(f"--allow-host {text!r}: give a name alone, such as gridjac.example.com")
    return _host_in(text)


def _checked_origin(text: str) -> str:
    """As a browser writes it: in lower case, and without a default port."""
    found = re.fullmatch(r"(https?)://([\w.-]+|\[[\da-f:]+\])(?::(\d+))?/?", text.lower(), re.ASCII)
    if not found:
        raise UsageError(f"--allow-origin {text!r}: give a page's origin, such as https://ops.example.com:8443")
    scheme, host, port = found.groups()
    return f"{scheme}://{host}" + (f":{int(port)}" if port and int(port) != _DEFAULT_PORTS[scheme] else "")
