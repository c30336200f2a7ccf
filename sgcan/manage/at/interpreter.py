"""Carries out one AT command on the saved profile. It blocks on the disk."""

import inspect
import re
from typing import NamedTuple

from sgcan.manage import trial
from sgcan.manage.at.commands import COMMANDS
from sgcan.manage.at.directions import refuse_opened_directions
from sgcan.manage.at.draft import AtError, Caller, Draft, ErrorCode
from sgcan.manage.at.escape import MAX_LINE
from sgcan.manage.at.restore import restored
from sgcan.profile import edit, listeners
from sgcan.profile.errors import ProfileError
from sgcan.profile.model import Profile
from sgcan.profile.store import Conflict, Store

ACTIONS = ("Z", "ENTM", "RELD", "CFGTF")
_OK = b"\r\n+OK\r\n"


class Answer(NamedTuple):
    """The reply to a command, and whether to reload or leave AT mode once it is sent."""

    text: bytes
    reload: bool = False
    leave: bool = False
    echo: bool | None = None  # The new setting, if the command was `AT+E=...`.
    why_refused: str = ""  # For the log.


def error_reply(code: ErrorCode) -> bytes:
    return b"\r\nERR%d\r\n" % code


def execute(line: bytes, caller: Caller, store: Store | None, running: Profile) -> Answer:
    """Carry out a command line. With no `store`, it reads the `running` profile and can change nothing."""
    try:
        name, parameters = _parse(line)
        if name in ACTIONS:
            if parameters is not None:
                raise AtError(ErrorCode.OPERATOR)
            return _act(name, caller, store)
        if parameters is not None:
            return _change(name, parameters, caller, store)
        profile = store.check(store.read().text) if store else running
        found = COMMANDS[name].ask(Draft(profile, profile.as_written(), caller))
        text = ",".join(f"{value:.10g}" if isinstance(value, float) else str(value) for value in found)
        return Answer(b"\r\n+OK=%b\r\n" % re.sub(r"[\x00-\x1f]", " ", text).encode())
    except AtError as refused:
        return Answer(error_reply(refused.code), why_refused=refused.why)
    except (OSError, Conflict, ProfileError) as error:  # The file is broken or cannot be written.
        why = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        return Answer(error_reply(ErrorCode.NOT_ALLOWED), why_refused=why)


def _parse(line: bytes) -> tuple[str, list[str] | None]:
    """A command's name, and its parameters if it has an `=`."""
    match = re.fullmatch(
        r"AT\+([A-Z0-9]+)([^\x00-\x1f\ufffd]*)", line.decode(errors="replace").strip(), re.I | re.A
    )
    if not match or len(line) > MAX_LINE:
        raise AtError(ErrorCode.FORMAT)
    name, rest = match[1].upper(), match[2]
    if name not in COMMANDS and name not in ACTIONS:
        raise AtError(ErrorCode.COMMAND)
    if rest and rest[0] != "=":
        raise AtError(ErrorCode.OPERATOR)
    return name, [parameter.strip() for parameter in rest[1:].split(",")] if rest else None


def _act(name: str, caller: Caller, store: Store | None) -> Answer:
    """Carry out one of `ACTIONS`: restart, leave AT mode, restore the defaults, or save them."""
    if name == "ENTM":
        return Answer(_OK, leave=True)
    if store is None:
        raise AtError(ErrorCode.NOT_ALLOWED)
    text, revision = store.read()
    profile = store.check(text)
    if name == "CFGTF":
        store.keep_as_defaults()
        return Answer(_OK)
    if name == "RELD":
        store.save(restored(store, text, profile, caller), revision)
    return Answer(_OK, reload=True, leave=caller.serial)


def _change(name: str, parameters: list[str], caller: Caller, store: Store | None) -> Answer:
    command = COMMANDS[name]
    if command.change is None or store is None:
        raise AtError(command.read_only_error)
    text, revision = store.read()
    profile = store.check(text)
    before = Draft(profile, profile.as_written(), caller)
    draft = Draft(profile, profile.as_written(), caller)
    try:
        inspect.signature(command.change).bind(draft, *parameters)
    except TypeError:
        raise AtError(ErrorCode.PARAMETER) from None
    try:
        command.change(draft, *parameters)
        refuse_opened_directions(before, draft)
        for check in (listeners.clashes, trial.taken_by_others):
            if mistake := next(check(draft.settings, before.settings), None):
                raise AtError(ErrorCode.PARAMETER, mistake.message)
        new = edit.changed(text, before.settings, draft.settings)
        if new != text:  # Scripts send the same settings again and again, and writes wear out flash.
            store.save(new, revision)
    except ValueError:
        raise AtError(ErrorCode.PARAMETER) from None
    return Answer(_OK, echo=draft.settings["at"]["echo"] if name == "E" else None)
