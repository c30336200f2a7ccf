"""Picks the class for a port. Each is imported only if a profile uses it."""

import importlib

from sgcan.ports.base import AnyPort
from sgcan.ports.trace import Tracer
from sgcan.profile.ports import CanPort, Port

_CLASSES = {
    "serial": "serial.Serial",
    "pty": "pty.Pty",
    "tcp-server": "tcp_server.TcpServer",
    "tcp-client": "tcp_client.TcpClient",
    "udp-server": "udp.UdpServer",
    "udp-client": "udp.UdpClient",
    "mqtt": "mqtt.Mqtt",
}
_BUSES = {"socketcan": "socketcan.SocketCan", "virtual": "can_virtual.VirtualBus"}


def build(name: str, settings: Port, tracer: Tracer) -> AnyPort:
    if isinstance(settings, CanPort):
        where = _BUSES.get(settings.interface, "can_adapter.Adapter")
    else:
        where = _CLASSES[settings.type]
    module, _, kind = where.partition(".")
    port: AnyPort = getattr(importlib.import_module(f"sgcan.ports.{module}"), kind)(name, settings, tracer)
    return port
