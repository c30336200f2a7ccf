"""Files that ship in the wheel but live at the top of a checkout: presets, systemd unit, udev rules."""

import functools
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent
_ROOT = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent


def presets() -> dict[str, str]:
    """Each preset's text, by name. Its first line says what it is for."""
    return {path.stem: path.read_text("utf-8") for path in sorted((_ROOT / "profiles").glob("*.toml"))}


@functools.cache
def files() -> dict[str, Path]:
    """The presets' DBC files and register maps, by the names that any profile can use: `preset:pack.dbc`."""
    paths = sorted(path for path in (_ROOT / "profiles").iterdir() if path.suffix in (".dbc", ".csv"))
    return {f"preset:{path.name}": path for path in paths}


def systemd_unit() -> str:
    return (_ROOT / "tools" / "sgcan.service").read_text("utf-8")


def udev_rules() -> str:
    return (_ROOT / "tools" / "sgcan.rules").read_text("utf-8")
