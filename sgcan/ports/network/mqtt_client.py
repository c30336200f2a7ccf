"""paho's client, set up from a port's settings, with its faults mended.

It overrides private methods, which is why CI runs the MQTT tests at both ends of paho's range.
"""

import contextlib
import hashlib
import socket
import ssl
from collections.abc import Callable
from typing import NamedTuple

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from sgcan.profile.ports import MqttSettings
from sgcan.profile.tls import client_context

_MOST_IN_FLIGHT = 16
_FAILURE = 0x80  # Reason codes from here on.


class Client(paho.Client):
    """Reports a refusal at QoS 2, which paho takes for success, and leaves the keepalive to its owner."""

    on_received: Callable[[], None] = staticmethod(lambda: None)  # The broker has a QoS 2 message.
    on_pong: Callable[[], None] = staticmethod(lambda: None)
    tls_error: ssl.SSLError | None = None  # Why reading failed, which paho only logs.

    def _sock_recv(self, bufsize: int) -> bytes:
        try:
            return super()._sock_recv(bufsize)
        except ssl.SSLError as error:
            self.tls_error = error
            raise

    def _sock_send(self, buf: bytes | bytearray) -> int:
        try:
            return super()._sock_send(buf)
        except (ssl.SSLError, ConnectionError):
            with contextlib.suppress(OSError):  # The broker's alert may be waiting.
                self._sock_recv(1)
            raise

    def ping(self) -> MQTTErrorCode:
        return self._send_pingreq()

    def _handle_pingresp(self) -> MQTTErrorCode:
        self.on_pong()
        return super()._handle_pingresp()

    def _handle_pubrec(self) -> MQTTErrorCode:
        packet = self._in_packet["packet"]
        message_id = int.from_bytes(packet[:2])
        if len(packet) > 2 and packet[2] >= _FAILURE and message_id in self._out_messages:
            reason = ReasonCode(PacketTypes.PUBREC, identifier=packet[2])
            return self._do_on_publish(message_id, reason, new_properties(PacketTypes.PUBREC))
        self.on_received()
        return super()._handle_pubrec()

    @property
    def open_socket(self) -> socket.socket | None:
        sock = self.socket()
        return sock if isinstance(sock, socket.socket) and sock.fileno() >= 0 else None

    def hang_up(self) -> None:
        """Close the socket with no DISCONNECT, so that the broker publishes our last will."""
        if sock := self.open_socket:
            sock.close()


def new_properties(packet_type: int) -> Properties:
    return Properties(packet_type)  # type: ignore[no-untyped-call]


def connect(settings: MqttSettings, client_id: str) -> Client:
    """Make a client and connect its socket. This blocks."""
    version = paho.MQTTv5 if settings.protocol == "5" else paho.MQTTv311
    client = Client(CallbackAPIVersion.VERSION2, client_id, protocol=version, reconnect_on_failure=False)
    client.connect_timeout = 2.5
    if settings.user:
        client.username_pw_set(settings.user, settings.password.reveal() if settings.password else None)
    if settings.tls:
        client.tls_set_context(client_context(settings.tls))
    if settings.status:
        client.will_set(settings.status, b"offline", qos=1, retain=True)
    limits = None
    if version == paho.MQTTv5:
        limits = new_properties(PacketTypes.CONNECT)
        limits.MaximumPacketSize = 1 << 20
    client.connect(*settings.connect, keepalive=settings.keepalive_s, properties=limits)
    return client


def lasting_client_id(port_name: str, settings: MqttSettings) -> str:
    """An ID that is the same after a restart, so that the broker ends the old connection at once.

    Otherwise that connection's last will would come after our `online`.
    """
    who = socket.gethostname(), port_name, settings.status, settings.publish, settings.subscribe
    return "sgcan" + hashlib.sha256(repr(who).encode()).hexdigest()[:16]


class Limits(NamedTuple):
    """What the broker allows on one connection."""

    in_flight: int
    payload: int  # Bytes of one message on the port's `publish` topic.
    qos: int
    keepalive_s: int

    @classmethod
    def of(cls, settings: MqttSettings, told: Properties | None = None) -> "Limits":
        """From the properties of the broker's CONNACK."""
        # With MQTT 3.1.1 it cannot tell, and Mosquitto disconnects a client that exceeds it at QoS 2.
        untold = 1 if settings.protocol != "5" and settings.qos == 2 else _MOST_IN_FLIGHT
        packet = getattr(told, "MaximumPacketSize", 1 << 28)
        fixed_header = 1 + min((packet.bit_length() + 6) // 7, 4)
        topic, message_id, expiry = 2 + len((settings.publish or "").encode()), 2 * bool(settings.qos), 6
        return cls(
            in_flight=min(getattr(told, "ReceiveMaximum", untold), _MOST_IN_FLIGHT),
            payload=packet - fixed_header - topic - message_id - expiry,
            qos=getattr(told, "MaximumQoS", 2),
            keepalive_s=getattr(told, "ServerKeepAlive", 0) or settings.keepalive_s,
        )
