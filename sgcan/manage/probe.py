"""Answers the GY8505/8506's search datagram, `CD 0D`, with a port's addresses."""

import logging
from typing import Any

from sgcan.engine.engine import Engine
from sgcan.manage.udp_service import UdpService
from sgcan.ports.network.udp import UdpPort
from sgcan.profile import model
from sgcan.system.address import within
from sgcan.wire import search


class ProbeService(UdpService):
    """The service that a profile's `[probe]` table starts."""

    def __init__(self, settings: model.ProbeSettings, engine: Engine) -> None:
        super().__init__("probe", settings.listen)
        self._port, self._allow, self._engine = settings.port, settings.allow, engine

    def _on_input(self, data: bytes, sender: Any) -> None:
        port = self._engine.ports.get(self._port)
        if not within(sender[0], self._allow):
            self.log.write(logging.WARNING, f"ignored {sender[0]}, which is not in `allow`")
        elif data == search.PROBE and isinstance(port, UdpPort):
            host, number = port.local or ("0.0.0.0", 0)
            ours = self._our_host(sender) if host in ("0.0.0.0", "::") else host
            self._answer(search.probe_reply((ours, number), port.remote or ("0.0.0.0", 0)), sender)
