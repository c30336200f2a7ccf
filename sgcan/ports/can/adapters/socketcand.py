"""A bus behind a socketcand server. We keep the connection, and the backend only converts the messages.

The backend takes a closed connection for silence, spins while it is refused, and waits for ever for a
greeting. After one damaged message, it repeats the frames before that one with each new input.
"""

import select
import socket
from typing import Any

import can
from can.interfaces.socketcand import socketcand

from sgcan.ports.can.adapters.base import Adapter
from sgcan.system.errors import OpenError
from sgcan.system.sockets import tune_tcp

_ANSWER_S = 2.5
_LONGEST_MESSAGE = 1024


class _Bus(can.BusABC):
    def __init__(self, channel: str | int, options: dict[str, Any]) -> None:
        self._socket = socket.create_connection((options["host"], options["port"]), _ANSWER_S)
        super().__init__(str(channel), options.get("can_filters"))
        self._socket.settimeout(None)
        tune_tcp(self._socket)
        self._waiter, self._input = select.poll(), b""
        self._waiter.register(self._socket, select.POLLIN)
        for command, wanted in (("", "< hi >"), (f"< open {channel} >", "< ok >"), ("< rawmode >", "< ok >")):
            self._socket.sendall(command.encode())
            if (answer := self._next_message(_ANSWER_S)) != wanted:
                raise OpenError(f"the server says {answer or 'nothing'}; check `channel`, `host` and `port`")

    def _next_message(self, timeout: float | None) -> str:
        """The text up to the next ">". Empty if that has not come in time."""
        while b">" not in self._input:
            if len(self._input) > _LONGEST_MESSAGE:
                raise ConnectionAbortedError("the server does not speak socketcand; check `host` and `port`")
            if not self._waiter.poll(None if timeout is None else timeout * 1000):
                return ""
            if not (data := self._socket.recv(_LONGEST_MESSAGE)):
                raise ConnectionResetError("the far side closed the connection")
            self._input += data
        text, _, self._input = self._input.partition(b">")
        return f"{text.decode('ascii', 'replace').lstrip()}>"

    def _recv_internal(self, timeout: float | None) -> tuple[can.Message | None, bool]:
        if not (text := self._next_message(timeout)):
            return None, False
        if (message := socketcand.convert_ascii_message_to_can_message(text)) is None:
            raise ValueError(text)
        return message, False

    def send(self, msg: can.Message, timeout: float | None = None) -> None:
        self._socket.sendall(socketcand.convert_can_message_to_ascii_message(msg).encode())

    def shutdown(self) -> None:
        super().shutdown()
        self._socket.close()


class SocketcandAdapter(Adapter):
    def _open_backend(self, arguments: dict[str, Any], channel: str | int | None = None) -> None:
        if not {"host", "port"} <= arguments.keys():
            raise OpenError('name the server, as in options = { host = "gateway.local", port = 29536 }')
        self._bus = _Bus(self.settings.channel, arguments)
