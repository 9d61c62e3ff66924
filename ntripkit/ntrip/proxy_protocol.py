"""The PROXY protocol header, with which a load balancer names the peer behind it."""

import ipaddress
from typing import NamedTuple

from ntripkit.errors import ProtocolError

_VERSION_1 = b"PROXY "
_VERSION_2 = b"\r\n\r\n\x00\r\nQUIT\n"
_VERSION_1_BYTES = 107
_ADDRESS_BYTES = {1: 4, 2: 16}


class ProxyHeader(NamedTuple):
    address: str | None
    """None for the balancer's own connection, such as a health check."""
    rest: bytes


def parse_proxy_header(data: bytes) -> ProxyHeader | None:
    """None until the header is complete."""
    if data.startswith(_VERSION_1):
        return _version_1(data)
    if data.startswith(_VERSION_2):
        return _version_2(data)
    if _VERSION_1.startswith(data) or _VERSION_2.startswith(data):
        return None
    raise ProtocolError("a trusted proxy must start with a PROXY protocol header")


def _version_1(data: bytes) -> ProxyHeader | None:
    end = data.find(b"\r\n", 0, _VERSION_1_BYTES)
    if end < 0 and len(data) < _VERSION_1_BYTES:
        return None
    words = data[: max(end, 0)].decode("latin-1").split(" ")
    if words[1:2] == ["UNKNOWN"]:
        return ProxyHeader(None, data[end + 2 :])
    try:
        _, family, source, _, _, _ = words
        kind = {"TCP4": ipaddress.IPv4Address, "TCP6": ipaddress.IPv6Address}[family]
        return ProxyHeader(str(kind(source)), data[end + 2 :])
    except (ValueError, KeyError):
        raise ProtocolError("the PROXY protocol header is malformed") from None


def _version_2(data: bytes) -> ProxyHeader | None:
    end = 16 + int.from_bytes(data[14:16])
    if len(data) < end:
        return None
    size = _ADDRESS_BYTES.get(data[13] >> 4)
    if data[12] == 0x20 or (data[12] == 0x21 and size is None):
        return ProxyHeader(None, data[end:])
    if data[12] != 0x21 or size is None or end < 16 + 2 * size + 4:
        raise ProtocolError("the PROXY protocol header is malformed")
    return ProxyHeader(str(ipaddress.ip_address(data[16 : 16 + size])), data[end:])
