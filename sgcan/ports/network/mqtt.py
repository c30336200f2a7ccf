"""An MQTT port on paho, driven by our loop.

Each connection gets a new client and a clean session, so that neither paho nor the broker keeps
anything to replay.
"""

import asyncio
import math
import secrets
import socket
import ssl
from time import monotonic
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from sgcan.contract.drops import Drop, Reason
from sgcan.contract.events import Send
from sgcan.contract.tap import Tap
from sgcan.ports.network.base import NetworkPort
from sgcan.ports.trace import Tracer
from sgcan.profile.ports import MqttSettings
from sgcan.profile.tls import client_context
from sgcan.system import sockets
from sgcan.system.errors import OpenError
from sgcan.system.sockets import tune_tcp
from sgcan.system.threads import in_thread
from sgcan.system.timers import Timer

MAX_PAYLOAD = 65535
_IN_FLIGHT = 16  # Below every broker's usual receive maximum.
_ANSWER_S = 5.0
_CLOSED_EARLY = "the broker closed the connection; check `tls`, its client certificate and `protocol`"


class MqttPort(NetworkPort[MqttSettings]):
    """Port type `mqtt`. Each message is a packet. It is its own send queue's sink."""

    kind = "packet"

    def __init__(self, name: str, settings: MqttSettings, tracer: Tracer) -> None:
        super().__init__(name, settings, tracer)
        self._client_id = settings.client_id or f"sgcan{secrets.token_hex(8)}"
        self._client: paho.Client | None = None
        self._fd = -1
        self._answer: asyncio.Future[None] | None = None
        self._arrived: list[paho.MQTTMessage] = []
        self._unconfirmed: dict[int, int] = {}  # Message ID: length.
        self._keepalive_timer = Timer(self._keep_alive)
        self._expiry = None
        if settings.protocol == "5":  # Or a broker could hold a command for a slow subscriber for ever.
            self._expiry = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
            self._expiry.MessageExpiryInterval = math.ceil(settings.max_age_ms / 1000) + 1

    def _connect(self) -> paho.Client:
        """Make a client and connect its socket. This blocks, so it runs on a thread."""
        settings = self.settings
        version = paho.MQTTv5 if settings.protocol == "5" else paho.MQTTv311
        client = paho.Client(
            CallbackAPIVersion.VERSION2, self._client_id, protocol=version, reconnect_on_failure=False
        )
        client.connect_timeout = 2.5
        if settings.user:
            client.username_pw_set(settings.user, settings.password.reveal() if settings.password else None)
        if settings.tls:
            client.tls_set_context(client_context(settings.tls))
        if settings.status:
            client.will_set(settings.status, b"offline", qos=1, retain=True)
        limits = None
        if version == paho.MQTTv5:
            limits = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            limits.MaximumPacketSize = 1 << 20
        client.connect(*settings.connect, keepalive=settings.keepalive_s, properties=limits)
        return client

    async def _open(self) -> None:
        self._client = client = await in_thread(self._connect, discard=_hang_up)
        sock = _socket_of(client)
        if sock is None:
            raise OpenError(_CLOSED_EARLY)
        tune_tcp(sock)
        client.on_connect = lambda _c, _u, _flags, code, _p: self._answered("the login", code)
        client.on_subscribe = lambda _c, _u, _id, codes, _p: self._answered("the subscription", codes[0])
        client.on_message = lambda _c, _u, message: self._arrived.append(message)
        client.on_publish = self._confirmed
        client.on_socket_close = lambda *_: self._stop_listening()
        self._fd = sock.fileno()
        self._loop.add_reader(self._fd, self._readable, client)
        await self._await_answer(client)
        if self.settings.subscribe:
            client.subscribe(self.settings.subscribe, self.settings.qos)
            await self._await_answer(client)
        if self.settings.status:
            client.publish(self.settings.status, b"online", qos=1, retain=True)
        self._keepalive_timer.set(monotonic() + self.settings.keepalive_s / 4)
        self.send_queue.attach(self)

    async def _await_answer(self, client: paho.Client) -> None:
        """Wait for the broker to accept the login or subscription that was just sent."""
        self._answer = self._loop.create_future()
        self._check_result(client, paho.MQTT_ERR_SUCCESS)
        async with asyncio.timeout(_ANSWER_S):
            await self._answer

    def _answered(self, what: str, code: ReasonCode) -> None:
        if self._answer and not self._answer.done():
            if code.is_failure:
                remedy = "check `user`, `password` and the broker's rules"
                self._answer.set_exception(OpenError(f"the broker refused {what} ({code}); {remedy}"))
            else:
                self._answer.set_result(None)

    def _confirmed(self, client: paho.Client, _: Any, message_id: int, code: ReasonCode, __: Any) -> None:
        self._unconfirmed.pop(message_id, None)
        if code.is_failure:
            self.drop(Drop(Reason.SEND_FAILED))

    def _stop_listening(self) -> None:
        if self._fd >= 0:
            self._loop.remove_reader(self._fd)
            self._loop.remove_writer(self._fd)
        self._fd = -1

    def _close(self) -> None:
        self._stop_listening()
        self._keepalive_timer.cancel()
        self.send_queue.close()
        if backlog := sum(self._unconfirmed.values()):
            self.drop(Drop(Reason.UNREAD, count=backlog))
        self._unconfirmed.clear()
        if client := self._client:
            self._client = client.on_socket_close = None
            if not self.stopped and (sock := _socket_of(client)):
                sockets.discard_on_close(sock)
            _hang_up(client)

    def _check_result(self, client: paho.Client, result: int) -> None:
        """After a call into paho: go down if it failed, or wait for room if it has more to write."""
        if client is not self._client:
            return
        if result or self._fd < 0:
            if self._answer and not self._answer.done():
                self._answer.set_exception(OpenError(_CLOSED_EARLY))
            silent = result == paho.MQTT_ERR_KEEPALIVE
            self.fail("the broker does not answer" if silent else "the broker closed the connection")
        elif client.want_write():
            self._loop.add_writer(self._fd, self._writable, client)

    def _readable(self, client: paho.Client) -> None:
        try:
            result = client.loop_read()
            while not result and isinstance(sock := client.socket(), ssl.SSLSocket) and sock.pending():
                result = client.loop_read()
        except Exception:  # paho trusts the broker's packets.
            result = paho.MQTT_ERR_PROTOCOL
        arrived, self._arrived = self._arrived, []
        for message in arrived:
            data = bytes(message.payload)
            if message.retain:
                self.drop(Drop(Reason.RETAINED, data=data))
            elif len(data) > MAX_PAYLOAD:
                self.drop(Drop(Reason.TOO_LONG, data=data))
            elif data:
                self.deliver(data, monotonic())
        self._check_result(client, result)
        self.send_queue.drain()

    def _writable(self, client: paho.Client) -> None:
        self._loop.remove_writer(self._fd)
        self._check_result(client, client.loop_write())
        self.send_queue.drain()

    def _keep_alive(self) -> None:
        if client := self._client:
            self._keepalive_timer.set(monotonic() + self.settings.keepalive_s / 4)
            self._check_result(client, client.loop_misc())

    def send(self, out: Send, sender: Tap | None = None) -> None:
        if self.up and self.settings.publish:
            self.send_queue.put(out)
        else:
            self.drop(Drop(Reason.NO_PEER if self.up else Reason.PORT_DOWN, count=out.count, data=out.data))

    def write(self, data: bytes) -> int:
        client = self._client
        if not client or not self.settings.publish or len(self._unconfirmed) >= _IN_FLIGHT:
            return 0
        sending = client.publish(self.settings.publish, data, self.settings.qos, properties=self._expiry)
        if not sending.rc and not sending.is_published():
            self._unconfirmed[sending.mid] = len(data)
        self._check_result(client, sending.rc)
        return 0 if sending.rc else len(data)

    def backlog(self) -> int:
        sock = _socket_of(self._client) if self._client else None
        return sum(self._unconfirmed.values()) or (sockets.unacknowledged(sock) if sock else 0)

    def purge(self) -> bool:
        self._unconfirmed.clear()
        self.fail("the broker takes nothing")
        return True


def _socket_of(client: paho.Client) -> socket.socket | None:
    sock = client.socket()
    return sock if isinstance(sock, socket.socket) and sock.fileno() >= 0 else None


def _hang_up(client: paho.Client) -> None:
    """Close the socket with no DISCONNECT, so that the broker publishes our last will."""
    if sock := _socket_of(client):
        sock.close()
