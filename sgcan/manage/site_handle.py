"""What the services may ask of the site that runs them."""

import asyncio
from typing import Any, Protocol

from sgcan.engine.engine import Engine
from sgcan.profile.model import Profile
from sgcan.profile.store import Store


class SiteHandle(Protocol):
    profile: Profile
    store: Store | None
    revision: str
    reload_error: str
    engine: Engine

    def status(self) -> dict[str, Any]: ...
    def reload_soon(self) -> "asyncio.Task[bool]": ...
