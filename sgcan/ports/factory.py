"""Picks the class for a port. Each is imported only if a profile uses it."""

import importlib

from sgcan.ports.base import AnyPort
from sgcan.ports.trace import Tracer
from sgcan.profile.ports import CanSettings, PortSettings

_CLASSES = {
    "serial": "serial.device.Serial",
    "pty": "serial.pty.Pty",
    "tcp-server": "network.tcp_server.TcpServer",
    "tcp-client": "network.tcp_client.TcpClient",
    "udp-server": "network.udp.UdpServer",
    "udp-client": "network.udp.UdpClient",
    "mqtt": "network.mqtt.Mqtt",
}
_BUSES = {"socketcan": "can.socketcan.SocketCan", "virtual": "can.virtual.VirtualBus"}


def build(name: str, settings: PortSettings, tracer: Tracer) -> AnyPort:
    if isinstance(settings, CanSettings):
        where = _BUSES.get(settings.interface, "can.adapter.Adapter")
    else:
        where = _CLASSES[settings.type]
    module, _, kind = where.rpartition(".")
    port: AnyPort = getattr(importlib.import_module(f"sgcan.ports.{module}"), kind)(name, settings, tracer)
    return port
