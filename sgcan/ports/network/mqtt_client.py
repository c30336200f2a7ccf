"""Sets up paho's client from a port's settings, and reads the limits that a broker announces."""

import hashlib
import socket
import ssl
from typing import Any, NamedTuple

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from sgcan.profile.ports import MqttSettings
from sgcan.profile.tls import client_context
from sgcan.system.text import printable

_MOST_IN_FLIGHT = 16
# paho pings only after a whole keepalive. Mosquitto counts whole seconds, so at 1 s that can be too late.
_LEAST_KEEPALIVE_S = 2
_LONGEST_REASON = 200


class _Socket(socket.socket):
    """Leaves it to the reader to find that the broker has closed.

    After a failed write, paho would close the socket with the broker's DISCONNECT or TLS alert unread.
    """

    __slots__ = ()

    def send(self, *arguments: Any, **keywords: Any) -> int:
        try:
            return super().send(*arguments, **keywords)
        except (ConnectionError, ssl.SSLEOFError, ssl.SSLZeroReturnError):
            raise BlockingIOError from None


class _TlsSocket(_Socket, ssl.SSLSocket):
    """Remembers its TLS error, such as a refused certificate, which paho reports as a lost connection."""

    error: ssl.SSLError | None = None

    def recv(self, *arguments: Any, **keywords: Any) -> bytes:
        try:
            return super().recv(*arguments, **keywords)
        except (ssl.SSLWantReadError, ssl.SSLWantWriteError):
            raise
        except ssl.SSLError as error:
            self.error = error
            raise


def _opened(client: paho.Client, _: Any, sock: Any) -> None:
    client.user_data_set(sock)  # For `tls_error`.
    if type(sock) is socket.socket:  # paho takes a class only for TLS.
        sock.__class__ = _Socket


def reason(code: ReasonCode, properties: Properties | None) -> str:
    """The name of a reason code, and the broker's own words if it sent any."""
    words = printable(getattr(properties, "ReasonString", "")[:_LONGEST_REASON])
    return f'{code}: "{words}"' if words else str(code)


def tls_error(client: paho.Client) -> ssl.SSLError | None:
    """The TLS error that ended the connection of a client from `connect`, if there was one."""
    sock = client.user_data_get()
    return sock.error if isinstance(sock, _TlsSocket) else None


def hang_up(client: paho.Client) -> None:
    """Close the socket with no DISCONNECT, so that the broker publishes our last will."""
    if sock := client.socket():
        sock.close()


def new_properties(packet_type: int) -> Properties:
    return Properties(packet_type)  # type: ignore[no-untyped-call]


def connect(settings: MqttSettings, client_id: str) -> paho.Client:
    """Make a client and connect its socket. This blocks."""
    version = paho.MQTTv5 if settings.protocol == "5" else paho.MQTTv311
    client = paho.Client(CallbackAPIVersion.VERSION2, client_id, protocol=version, reconnect_on_failure=False)
    client.on_socket_open = _opened
    client.connect_timeout = 2.5
    if settings.user:
        client.username_pw_set(settings.user, settings.password.reveal() if settings.password else None)
    if settings.tls:
        context = client_context(settings.tls)
        context.sslsocket_class = _TlsSocket
        client.tls_set_context(context)
    if settings.status:
        client.will_set(settings.status, b"offline", qos=1, retain=True)
    limits = None
    if version == paho.MQTTv5:
        limits = new_properties(PacketTypes.CONNECT)
        limits.MaximumPacketSize = 1 << 20
    keepalive = max(settings.keepalive_s, _LEAST_KEEPALIVE_S)
    client.connect(*settings.connect, keepalive=keepalive, properties=limits)
    return client


def stable_client_id(port_name: str, settings: MqttSettings) -> str:
    """A client ID that is the same after a restart, so that the broker ends the old connection at once.

    Otherwise that connection's last will, `offline`, would come after our `online`.
    """
    who = socket.gethostname(), port_name, settings.status, settings.publish, settings.subscribe
    return "sgcan" + hashlib.sha256(repr(who).encode()).hexdigest()[:16]


class Limits(NamedTuple):
    """What the broker allows on one connection."""

    in_flight: int  # The most messages that may await its confirmation.
    payload: int  # The most bytes in one message on the port's `publish` topic.
    qos: int
    retains: bool

    @classmethod
    def of(cls, settings: MqttSettings, announced: Properties | None = None) -> "Limits":
        """From the properties of the broker's CONNACK."""
        # MQTT 3.1.1 announces no Receive Maximum, yet at QoS 2 Mosquitto closes a client that exceeds it.
        by_default = 1 if settings.protocol != "5" and settings.qos == 2 else _MOST_IN_FLIGHT
        packet = getattr(announced, "MaximumPacketSize", 1 << 28)
        fixed_header = 1 + min((packet.bit_length() + 6) // 7, 4)
        topic, message_id, expiry = 2 + len((settings.publish or "").encode()), 2 * bool(settings.qos), 6
        return cls(
            in_flight=min(getattr(announced, "ReceiveMaximum", by_default), _MOST_IN_FLIGHT),
            payload=packet - fixed_header - topic - message_id - expiry,
            qos=getattr(announced, "MaximumQoS", 2),
            retains=bool(getattr(announced, "RetainAvailable", 1)),
        )
