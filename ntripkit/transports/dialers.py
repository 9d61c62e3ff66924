"""Finds the transport for a URL."""

import importlib

from ntripkit.transports.link import Dialer
from ntripkit.transports.position import RoverPosition
from ntripkit.transports.url import Side, StreamUrl

# By name, so that a command loads only the transports that it uses.
_DIALERS = {
    "ntrip": "ntrip.NtripDialer",
    "ntrip+tls": "ntrip.NtripDialer",
    "ntrip+udp": "ntrip_udp.NtripUdpDialer",
    "ntrip+rtsp": "ntrip_rtsp.NtripRtspDialer",
    "tcp": "tcp.TcpDialer",
    "tcpsvr": "tcp_server.TcpServerDialer",
    "udp": "udp.UdpDialer",
    "rtigs": "rtigs_udp.RtigsDialer",
    "serial": "serial.SerialDialer",
    "file": "file.FileDialer",
}


def dialer_for(url: StreamUrl, side: Side, position: RoverPosition, lossless: bool = False) -> Dialer:
    module, name = _DIALERS[url.scheme].split(".")
    kind: type[Dialer] = getattr(importlib.import_module(f"{__package__}.{module}"), name)
    return kind(url, side, position, lossless)
