"""Says when a number is enough to choose an adapter.

The libraries number what is plugged in just now. So after a reboot or an unplug, a number may mean another
adapter, on another bus.
"""

from collections.abc import Sequence

import tomlkit

from sgcan.profile.ports import CanSettings
from sgcan.system.errors import OpenError

NUMBERS = ("device", "index", "bus", "address")  # The options that choose by number.

_first_seen: dict[str, Sequence[str | int]] = {}  # By backend, for as long as the process runs.


def _line(options: dict[str, object]) -> str:
    table = tomlkit.inline_table()
    table.update({key: value for key, value in options.items() if key not in NUMBERS})
    return f"`options = {{ {table.as_string()[1:-1]} }}`"


def require_only_adapter(settings: CanSettings, option: str, plugged_in: Sequence[str | int]) -> None:
    """Raise OpenError if there are several adapters of this kind, or another than at first.

    `plugged_in` has each adapter's value for `option`, by which a profile can name it.
    """
    backend = settings.interface
    if not plugged_in:
        if backend in _first_seen:
            raise OpenError(f"there is no {backend} adapter now; plug it in")
    elif _first_seen.setdefault(backend, plugged_in) != plugged_in or len(plugged_in) > 1:
        lines = " or ".join(_line(settings.options | {option: name}) for name in plugged_in)
        raise OpenError(
            f"more than one {backend} adapter has been seen, so a number may mean the other bus; "
            f"name the adapter with {lines} (see `sgcan devices`)"
        )
