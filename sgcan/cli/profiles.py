"""`sgcan check`, `init`, `passwd`, `systemd` and `udev`."""

import argparse
import getpass
import os
import re
import sys
from pathlib import Path

from sgcan.cli.output import CommandError, finish_output, print_json
from sgcan.ports.can import options as can_options
from sgcan.profile import describe, listeners, load, locate, shipped
from sgcan.profile.errors import Mistake, ProfileError
from sgcan.profile.ports import CanSettings
from sgcan.system.text import printable
from sgcan.wire import encodings
from sgcan.wire.words import suggest

_UNIT_PROGRAM = "/opt/sgcan/bin/sgcan"
_HIDDEN_FROM_UNIT = ("/home/", "/root/", "/run/user/", "/tmp/", "/var/tmp/")  # ProtectHome, PrivateTmp.
_STILL_A_GUESS = "this is still a GUESS; check it against the device, and then delete that comment"


def check(options: argparse.Namespace) -> int:
    file = str(options.profile)
    try:
        text = encodings.normalized(load.read_text(file))
        profile = load.parse(text, file, Path(file).absolute().parent)
        # A gateway loads a profile with these mistakes, and keeps only their ports down.
        if mistakes := [
            Mistake(("ports", name, "options", option), message)
            for name, port in profile.ports.items()
            if isinstance(port, CanSettings)
            for option, message in can_options.unknown(port)
        ] + list(listeners.clashes(profile.as_written(), before={})):
            raise load.error_with_lines(file, text, mistakes)
    except ProfileError as error:
        raise CommandError(error, status=2) from None
    if options.json:
        print_json(profile.settings())
    else:
        for line in describe.summary(profile):
            print(printable(line))
    guesses = [Mistake(key, _STILL_A_GUESS, line) for key, line in locate.guesses(text)]
    for warning in [*describe.warnings(profile), *str(ProfileError(file, guesses)).splitlines()]:
        print(f"warning: {printable(warning)}", file=sys.stderr)
    return 0


def init(options: argparse.Namespace) -> int:
    presets = shipped.presets()
    if options.preset is None:
        for name, text in presets.items():
            print(f"{name:<22}{text.splitlines()[0].lstrip('# ')}")
        return 0
    name = options.preset.strip().lower().removesuffix(".toml").replace("_", "-")
    if file := shipped.files().get(f"preset:{name.removeprefix('preset:')}"):
        print(file.read_text("utf-8"), end="")
        return 0
    if name not in presets:
        raise CommandError(f'there is no preset "{options.preset}"; {suggest(name, presets)}', status=2)
    print(presets[name], end="")
    return 0


def _new_password() -> str:
    if sys.stdin.isatty():
        password = getpass.getpass("New password: ")
        if password != getpass.getpass("Again: "):
            raise CommandError("the two passwords differ; nothing was changed")
    else:
        password = sys.stdin.buffer.readline(1024).decode(errors="replace").rstrip("\r\n")
    if not password:
        raise CommandError("the password is empty; nothing was changed")
    return password


def passwd(options: argparse.Namespace) -> int:
    from sgcan.manage.passwords import hash_of
    from sgcan.profile import edit
    from sgcan.profile.store import Conflict, Store

    if options.print:
        print(hash_of(_new_password()))
        return 0
    store = Store(options.profile)
    try:
        # Do not validate yet: a profile whose console listens beyond loopback is invalid without a password.
        text, revision = store.read()
        console = load.read_toml(text, options.profile).get("console")
        changes = {"password_hash": hash_of(_new_password()), "user": options.user}
        before: edit.RawTable = {"console": {}} if isinstance(console, dict) else {}
        store.save(edit.changed(text, before, {"console": changes}), revision)
    except ProfileError as error:
        raise CommandError(error, status=2) from None
    except (Conflict, OSError) as error:
        why = getattr(error, "strerror", None) or error
        raise CommandError(f"cannot save {options.profile}: {why}") from None
    print("Saved. A running gateway takes it at its next reload (SIGHUP).")
    return finish_output(0, done="the password was saved")


def systemd(_: argparse.Namespace) -> int:
    program = os.path.abspath(sys.argv[0])
    words = [program] if os.path.basename(program) == "sgcan" else [sys.executable, "-m", "sgcan"]
    escaped = [re.sub(r'(["\\])', r"\\\1", word).replace("%", "%%") for word in words]
    command = " ".join(f'"{word}"' if re.search(r"[\s']", word) else word for word in escaped)
    print(shipped.systemd_unit().replace(_UNIT_PROGRAM, command), end="")
    needed = [words[0], os.path.realpath(words[0]), sys.executable, os.path.realpath(sys.executable)]
    if hidden := next((path for path in needed if path.startswith(_HIDDEN_FROM_UNIT)), None):
        remedy = "install sgcan under /opt, with the system's Python"
        print(f"warning: the service cannot see {printable(hidden)}; {remedy}", file=sys.stderr)
    return 0


def udev(_: argparse.Namespace) -> int:
    print(shipped.udev_rules(), end="")
    return 0
