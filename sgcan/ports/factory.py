"""Picks the class for a port. Each is imported only if a profile uses it."""

import importlib

from sgcan.ports.base import AnyPort
from sgcan.ports.trace import Tracer
from sgcan.profile.ports import CanSettings, PortSettings

_CLASSES = {
    "serial": "serial.device.SerialPort",
    "pty": "serial.pty.PtyPort",
    "tcp-server": "network.tcp_server.TcpServerPort",
    "tcp-client": "network.tcp_client.TcpClientPort",
    "udp-server": "network.udp.UdpServerPort",
    "udp-client": "network.udp.UdpClientPort",
    "mqtt": "network.mqtt.MqttPort",
}
_BUSES = {"socketcan": "can.socketcan.SocketCanPort", "virtual": "can.virtual.VirtualPort"}


def build(name: str, settings: PortSettings, tracer: Tracer) -> AnyPort:
    """A port for these settings, not yet started."""
    if isinstance(settings, CanSettings):
        where = _BUSES.get(settings.interface, "can.adapter.AdapterPort")
    else:
        where = _CLASSES[settings.type]
    module, _, kind = where.rpartition(".")
    port: AnyPort = getattr(importlib.import_module(f"sgcan.ports.{module}"), kind)(name, settings, tracer)
    return port
