"""Picks the class for an adapter, once the packages that its backend needs are there."""

import importlib

from sgcan.ports.can.adapters.base import Adapter
from sgcan.profile.ports import CanSettings
from sgcan.system.errors import OpenError

_CLASSES = {
    "canalystii": "CanalystAdapter",
    "gs_usb": "GsUsbAdapter",
    "kvaser": "KvaserAdapter",
    "pcan": "PcanAdapter",
    "seeedstudio": "SeeedAdapter",
    "slcan": "SlcanAdapter",
    "socketcand": "SocketcandAdapter",
}
# What a backend imports. Each has an extra of its name in pyproject.toml, with hyphens for underscores.
PACKAGES = {
    "canalystii": ("usb", "canalystii"),
    "cantact": ("cantact",),
    "gs_usb": ("usb", "gs_usb"),
    "neovi": ("ics", "filelock"),
    "udp_multicast": ("msgpack",),
}


def build(settings: CanSettings) -> Adapter:
    """An adapter for these settings, not yet opened. It imports, and so may block."""
    backend = settings.interface
    for package in PACKAGES.get(backend, ()):
        try:
            importlib.import_module(package)
        except ImportError as error:
            extra = backend.replace("_", "-")
            raise OpenError(
                f"the {backend} backend needs the extra sgcan[{extra}] ({error}); "
                f"run the `pip install` line again with '.[{extra}]'"
            ) from None
    if backend not in _CLASSES:
        return Adapter(settings)
    module = importlib.import_module(f"sgcan.ports.can.adapters.{backend}")
    adapter: Adapter = getattr(module, _CLASSES[backend])(settings)
    return adapter
