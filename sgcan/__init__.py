"""A gateway between serial lines, CAN buses and networks.

The names in `__all__` are the Python API. Everything else in the package is private.
"""

from typing import TYPE_CHECKING

from sgcan.version import __version__

if TYPE_CHECKING:
    from sgcan.api import Gateway, Profile, ProfileError, load_profile, parse_profile

__all__ = ["Gateway", "Profile", "ProfileError", "__version__", "load_profile", "parse_profile"]


def __getattr__(name: str) -> object:
    """Imports on first use, so that the command and the python-can plug-in start quickly."""
    if name not in __all__:
        raise AttributeError(f"module 'sgcan' has no attribute {name!r}")
    from sgcan import api

    return getattr(api, name)
