"""An MQTT port on paho, driven by our loop.

Each connection gets a new client and a clean session, so that neither paho nor the broker keeps
anything to replay.
"""

import asyncio
import contextlib
import logging
import math
import secrets
import socket
import ssl
from collections.abc import Mapping
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from sgcan.contract.drops import Drop, Reason
from sgcan.contract.events import Send
from sgcan.contract.tap import Tap
from sgcan.ports.base import AnyPort
from sgcan.ports.network import mqtt_client
from sgcan.ports.network.base import NetworkPort
from sgcan.ports.network.mqtt_client import Limits, connect, hang_up, new_properties, reason, tls_error
from sgcan.ports.network.mqtt_retained import Retained
from sgcan.ports.network.mqtt_window import ReleaseWindow
from sgcan.ports.trace import Tracer
from sgcan.profile.ports import MqttSettings
from sgcan.system import sockets
from sgcan.system.clock import monotonic
from sgcan.system.errors import OpenError
from sgcan.system.flow import Flow, reading_time
from sgcan.system.ioctl import is_readable
from sgcan.system.log import RateLimitedLog
from sgcan.system.sockets import tune_tcp
from sgcan.system.tcp_path import TcpPath
from sgcan.system.threads import in_thread
from sgcan.system.timers import Timer

MAX_PAYLOAD = 65535
_ANSWER_S = 5.0
_TAKEN_OVER_S = 2.0  # Another gateway with our client ID would reconnect within this time.
_BACKED_UP = 8192  # With more bytes than this unacknowledged, output is waiting for a slow broker or network.
_PING_BYTES = 24  # The size of a PINGREQ inside TLS.
_ABOUT_THE_WILL = (0x9A, 0x9B)  # The reason codes "Retain not supported" and "QoS not supported".
_NO_DISCOVERY = "discovery needs retained messages at QoS 1, of some 700 bytes, and the broker allows none"
_CLOSED_EARLY = "the broker closed the connection; check `tls`, its client certificate and `protocol`"


class MqttPort(NetworkPort[MqttSettings]):
    """Port type `mqtt`. Each MQTT message is a packet. The send queue writes through `write`."""

    kind = "packet"
    _path: TcpPath

    def __init__(self, name: str, settings: MqttSettings, tracer: Tracer) -> None:
        super().__init__(name, settings, tracer)
        self._id_is_stable = bool(settings.status and not settings.client_id)
        own_id = mqtt_client.stable_client_id(name, settings) if self._id_is_stable else _random_id()
        self._client_id = settings.client_id or own_id
        self._client: paho.Client | None = None
        self._socket: socket.socket | None = None
        self._limits = Limits.of(settings)
        self._answer: asyncio.Future[None] | None = None
        self._farewell = ""  # What the broker's DISCONNECT said on this connection.
        self._arrived: list[paho.MQTTMessage] = []
        # Payload lengths by message ID, until the broker confirms them.
        self._unconfirmed: dict[int, int] = {}
        self._confirmed_at = self._flow_checked_at = 0.0
        # The payload published since the kernel's send buffer was last seen empty, and TCP's count of
        # acknowledged bytes at that time. They serve to estimate what a reset loses.
        self._published = self._acknowledged_before = 0
        self._tries_qos_1 = False  # See `write`.
        self._online_again_at = math.inf
        self._refusals = RateLimitedLog(self.log.label)
        self._keepalive_timer = Timer(self._keep_alive)
        self._window: ReleaseWindow | None = None
        self._retained, self._all_retained = Retained(), asyncio.Event()
        self._is_logged_in = False
        self._expiry = None
        if settings.protocol == "5":  # Or a broker could hold a command for a slow subscriber for ever.
            self._expiry = new_properties(PacketTypes.PUBLISH)
            self._expiry.MessageExpiryInterval = _expiry_s(settings)

    async def _open(self) -> None:
        settings, self._farewell = self.settings, ""
        self._client = client = await in_thread(lambda: connect(settings, self._client_id), hang_up)
        if not isinstance(sock := client.socket(), socket.socket):
            raise tls_error(client) or OpenError(_CLOSED_EARLY)
        tune_tcp(sock)
        self._socket, self._path = sock, TcpPath(sock)
        self._published = self._acknowledged_before = 0
        if settings.protocol == "5" and settings.qos == 2:
            self._tries_qos_1 = True
            self._window = ReleaseWindow(horizon=_expiry_s(settings) / 4)
        client.on_connect = lambda _c, _u, _flags, code, announced: self._logged_in(code, announced)
        client.on_subscribe = lambda _c, _u, _id, codes, told: self._subscribed(codes[0], told)
        client.on_message = lambda _c, _u, message: self._arrived.append(message)
        client.on_disconnect = lambda _c, _u, flags, code, told: self._disconnected(flags, code, told)
        client.on_publish = self._confirmed
        client.on_socket_close = lambda *_: self._release_socket()
        self._loop.add_reader(sock.fileno(), self._readable, client)
        await self._await_answer(client)
        if settings.publish and settings.qos > self._limits.qos:
            raise OpenError(f"the broker allows at most QoS {self._limits.qos}; lower `qos`")
        if settings.subscribe:
            client.subscribe(settings.subscribe, settings.qos)
            await self._await_answer(client)
        self._publish_online(client)
        if not settings.client_id:  # The last will of a connection under an earlier ID may still come.
            self._online_again_at = monotonic() + 1.5 * client.keepalive + 10
        if not self._socket:
            raise OpenError(self._farewell or _CLOSED_EARLY)
        self._schedule_keepalive(client)
        self.send_queue.attach(self, self._flow)
        self._is_logged_in = True
        self._retained.connected()
        self._send_retained()

    async def _await_answer(self, client: paho.Client) -> None:
        """Wait for the broker to accept the login or subscription that was just sent."""
        self._answer = self._loop.create_future()
        self._check_result(client, paho.MQTT_ERR_SUCCESS)
        async with asyncio.timeout(_ANSWER_S):
            await self._answer

    def _logged_in(self, code: ReasonCode, announced: Properties | None) -> None:
        self._limits = Limits.of(self.settings, announced)
        self._answered("the login", code, announced)

    def _subscribed(self, code: ReasonCode, told: Properties | None) -> None:
        asked = self.settings.qos
        lower = f"the broker grants only QoS {code.value} for `subscribe`, where `qos` is {asked}"
        self._set_warnings([lower] if code.value < asked else [])
        self._answered("the subscription", code, told)

    def _disconnected(self, flags: paho.DisconnectFlags, code: ReasonCode, told: Properties | None) -> None:
        if flags.is_disconnect_packet_from_server:
            self._farewell = f"the broker closed the connection ({reason(code, told)})"

    def _answered(self, what: str, code: ReasonCode, told: Properties | None) -> None:
        if self._answer and not self._answer.done():
            if code.is_failure:
                remedy = "check `user`, `password` and the broker's rules"
                if code.value in _ABOUT_THE_WILL:
                    remedy = "remove `status`, which needs retained messages at QoS 1"
                refusal = f"the broker refused {what} ({reason(code, told)}); {remedy}"
                self._answer.set_exception(OpenError(refusal))
            else:
                self._answer.set_result(None)

    def _publish_online(self, client: paho.Client) -> None:
        """Publish `online`. Like any message, it counts against the broker's Receive Maximum."""
        self._online_again_at = math.inf
        if self.settings.status:
            sending = client.publish(self.settings.status, b"online", qos=1, retain=True)
            self._unconfirmed[sending.mid] = 0
            self._check_result(client, sending.rc)

    def _confirmed(self, client: paho.Client, _: Any, message_id: int, code: ReasonCode, __: Any) -> None:
        was_data = self._unconfirmed.pop(message_id, 0) > 0
        self._confirmed_at = monotonic()
        self._retained.confirmed(message_id)
        if was_data and not code.is_failure:
            self._tries_qos_1 = False
        if self._window:
            self._window.confirmed(message_id)
        if code.is_failure:
            self.drop(Drop(Reason.SEND_FAILED))
            self._refusals.write(logging.WARNING, f"the broker refused a message ({code}); check its rules")

    def _release_socket(self) -> None:
        """Stop using the socket, which is about to close, and count what it has not delivered."""
        sock, self._socket, self._is_logged_in = self._socket, None, False
        if not sock:
            return
        self._loop.remove_reader(sock.fileno())
        self._loop.remove_writer(sock.fileno())
        if self.stopped:  # On an orderly stop, the kernel may send the rest.
            return
        sockets.discard_on_close(sock)  # Or the kernel would deliver old messages once the path is back.
        # At QoS 1 and 2, `_close` counts the unconfirmed messages. At QoS 0, estimate the payload's share.
        if not self.settings.qos and (left := sockets.unacknowledged(sock)):
            written = self._path.acknowledged - self._acknowledged_before + left
            if payload := self._published * left // written:
                self.drop(Drop(Reason.UNREAD, count=payload, unit="bytes"))

    def _close(self) -> None:
        self._release_socket()
        self._keepalive_timer.cancel()
        self.send_queue.close()
        if backlog := sum(self._unconfirmed.values()):
            self.drop(Drop(Reason.UNREAD, count=backlog, unit="bytes"))
        self._unconfirmed.clear()
        if client := self._client:
            self._client = client.on_socket_close = None
            hang_up(client)

    def _check_result(self, client: paho.Client, result: int) -> None:
        """After a call into paho: go down if it failed, or wait for room if it has more to write."""
        if client is not self._client:
            return
        if result or not self._socket:
            if self._answer and not self._answer.done():
                self._answer.set_exception(tls_error(client) or OpenError(self._farewell or _CLOSED_EARLY))
            if self._id_is_stable and self.up and monotonic() < self._up_since + _TAKEN_OVER_S:
                # Another gateway may be using the same ID.
                self._id_is_stable, self._client_id = False, _random_id()
            self.fail(self._farewell or "the broker closed the connection")
        elif client.want_write():
            self._loop.add_writer(self._socket.fileno(), self._writable, client)

    def input_waits(self) -> bool:
        return self._socket is not None and is_readable(self._socket.fileno())

    def _readable(self, client: paho.Client) -> None:
        try:
            result = client.loop_read()
            while not result and isinstance(sock := client.socket(), ssl.SSLSocket) and sock.pending():
                result = client.loop_read()
        except Exception:  # paho may raise anything on a malformed packet.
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
        self._send_retained()

    def _writable(self, client: paho.Client) -> None:
        if self._socket:
            self._loop.remove_writer(self._socket.fileno())
        self._check_result(client, client.loop_write())
        self.send_queue.drain()

    def _schedule_keepalive(self, client: paho.Client) -> None:
        """A broker may set its own keepalive, which paho then uses. 0 means no pings."""
        self._keepalive_timer.set(monotonic() + (client.keepalive or self.settings.keepalive_s) / 8)

    def _keep_alive(self) -> None:
        """Let paho ping. It closes the connection if the answer takes longer than the keepalive."""
        if not (client := self._client):
            return
        self._schedule_keepalive(client)
        if not (backlog := self.backlog()):  # All has arrived, so a lost ping must not count as lost payload.
            self._published, self._acknowledged_before = 0, self._path.acknowledged
        # A ping would wait behind the data and time out. The data itself shows the broker that we are there.
        is_only_slow = backlog > _BACKED_UP and not self._shows_stall()
        if not is_only_slow and (client.loop_misc() or not self._socket):
            self.fail("the broker does not answer")
        elif monotonic() >= self._online_again_at and len(self._unconfirmed) < self._limits.in_flight:
            self._publish_online(client)
        else:
            self._check_result(client, paho.MQTT_ERR_SUCCESS)

    def send(self, out: Send, sender: Tap | None = None) -> None:
        if not (self.up and self.settings.publish):
            self.drop(out.dropped(Reason.NO_PEER if self.up else Reason.PORT_DOWN))
        elif len(out.data) <= (most := self._most_on(getattr(out.data, "topic", self.settings.publish))):
            self.send_queue.put(out)
        elif pieces := out.split(most):
            for piece in pieces:
                self.send(piece)
        else:
            self.drop(out.dropped(Reason.TOO_LONG))
            text = f"the broker's packet size leaves only {max(most, 0)} bytes beside this `publish` topic"
            self._refusals.write(logging.WARNING, text)

    def _most_on(self, topic: str) -> int:
        """The most bytes in one message."""
        return self._limits.payload + len((self.settings.publish or "").encode()) - len(topic.encode())

    def retain(self, payloads: Mapping[str, bytes]) -> None:
        self._retained.set(payloads)
        self._send_retained()

    def _send_retained(self) -> None:
        """At QoS 1, whose confirmations set the pace. Half of the messages in flight are left for data."""
        while (
            self._is_logged_in
            and (client := self._client)
            and 2 * len(self._unconfirmed) < self._limits.in_flight
        ):
            if not (message := self._retained.take()):
                break
            topic, payload = message
            if len(payload) + 2 > self._most_on(topic) or not (self._limits.qos and self._limits.retains):
                self.drop(Drop(Reason.SEND_FAILED, data=payload))
                self._refusals.write(logging.WARNING, _NO_DISCOVERY)
                continue
            sending = client.publish(topic, payload, qos=1, retain=True)
            self._unconfirmed[sending.mid] = 0
            self._retained.sent(sending.mid, topic)
            self._check_result(client, sending.rc)
        if self._retained.is_settled or not self._is_logged_in:
            self._all_retained.set()

    async def hand_over(self, successor: AnyPort | None) -> None:
        """What the broker retains for this port is left to a successor on that broker, or else withdrawn."""
        if isinstance(successor, MqttPort) and successor.settings.connect == self.settings.connect:
            successor._retained, self._retained = self._retained, Retained()
            return
        self._all_retained.clear()
        self.retain({})
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_ANSWER_S):
                await self._all_retained.wait()
        if left := self._retained.withdrawals:
            self.log.write(
                logging.WARNING, f"{left} discovery messages may stay on the broker; delete them there"
            )

    def write(self, data: bytes) -> int:
        """Publish one message, unless the broker has too many to confirm.

        paho does not report a refusal at QoS 2. So with MQTT 5, messages go singly at QoS 1 until the broker
        has accepted one on this connection. We never send a message twice, so the broker still gets it once.
        """
        client = self._client
        qos, in_flight = (1, 1) if self._tries_qos_1 else (self.settings.qos, self._limits.in_flight)
        if not client or not self.settings.publish or len(self._unconfirmed) >= in_flight:
            return 0
        if self._window and not self._window.has_room(len(data), monotonic()):
            return 0
        if not self._unconfirmed:
            self._flow_checked_at = self._confirmed_at = monotonic()
        sending = client.publish(
            getattr(data, "topic", self.settings.publish), data, qos, properties=self._expiry
        )
        if not sending.rc:
            self._published += len(data)
            if not sending.is_published():
                self._unconfirmed[sending.mid] = len(data)
            if self._window:
                self._window.sent(sending.mid, len(data), monotonic())
        self._check_result(client, sending.rc)
        return 0 if sending.rc else len(data)

    def backlog(self) -> int:
        in_kernel = sockets.unacknowledged(self._socket) if self._socket and not self.settings.qos else 0
        return sum(self._unconfirmed.values()) + in_kernel

    def _flow(self) -> Flow:
        """Whether output moves, as TCP shows it.

        At QoS 1 and 2, the broker must also confirm the messages that TCP has delivered.
        """
        if not self._socket:
            return Flow.SILENT
        now, flow, in_kernel = monotonic(), self._path.flow(), sockets.unacknowledged(self._socket)
        if not self.settings.qos:
            return flow
        confirmed, self._flow_checked_at = self._confirmed_at > self._flow_checked_at, now
        if confirmed:
            return Flow.MOVING
        if in_kernel > _PING_BYTES:
            return flow
        longest = max(self._unconfirmed.values(), default=0)
        return Flow.NO_ROOM if now < self._confirmed_at + reading_time(longest) else Flow.SILENT

    def _shows_stall(self) -> bool:
        return self.send_queue.is_stalled_beyond(self._path.longest_pause)

    def purge(self) -> bool:
        """Reset the connection to discard its backlog. Returns False, since closing counts the loss."""
        self.fail("the broker has stopped accepting messages")
        return False


def _expiry_s(settings: MqttSettings) -> int:
    return math.ceil(settings.max_age_ms / 1000) + 1


def _random_id() -> str:
    return f"sgcan{secrets.token_hex(8)}"
