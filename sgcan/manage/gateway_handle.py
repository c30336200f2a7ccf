"""The part of `RunningGateway` that its services use. They cannot import it, since it imports them."""

import asyncio
from typing import Any, Protocol

from sgcan.engine.engine import Engine
from sgcan.profile.model import Profile
from sgcan.profile.store import Store


class GatewayHandle(Protocol):
    """The running profile and its file, the engine, the status, and a way to reload."""

    profile: Profile
    store: Store | None
    text: str  # The running profile's text, including its secrets.
    reload_error: str
    engine: Engine

    @property
    def uptime(self) -> float: ...
    def status(self) -> dict[str, Any]: ...
    def reload_soon(self) -> "asyncio.Task[bool]": ...
