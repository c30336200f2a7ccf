"""`sgcan history`."""

import argparse
import itertools
import json
import math
import os
import sys
import time
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path

from sgcan.cli import times
from sgcan.cli.output import CommandError, has_lost_output, new_file, say
from sgcan.cli.recording_arguments import AROUND_S
from sgcan.recording import history as picking
from sgcan.recording.history import Found, Query
from sgcan.recording.reading import packets_in
from sgcan.system.text import printable
from sgcan.wire import encodings, pcapng
from sgcan.wire.pcapng import BadRecording, Packet

_LARGEST_PROFILE = 1_000_000
_AT_A_TIME = 100


def warn(text: str) -> None:
    say(f"warning: {text}")


def read(path: Path, since: float = 0.0, until: float = math.inf) -> Iterator[Packet]:
    """Raises CommandError."""
    try:
        yield from packets_in(path, warn, since, until)
    except BadRecording as error:
        raise CommandError(f"{path}: {error}", status=2) from None
    except OSError as error:
        file = error.filename or path
        remedy = "; use sudo, or join the gateway's group" if isinstance(error, PermissionError) else ""
        raise CommandError(f"{file}: cannot be read ({error.strerror}){remedy}", status=2) from None


def _recording(path: Path) -> Path:
    """The folder that a profile names, even one with mistakes, or else the path itself."""
    try:
        with open(path if path.is_file() else os.devnull, "rb") as file:  # A pipe can be read only once.
            raw = file.read(_LARGEST_PROFILE)
    except OSError:
        return path
    if not raw or raw.startswith(pcapng.MAGIC) or path.suffix.lower() in (".log", ".pcapng"):
        return path
    try:  # Not with the profile's models, which take longer to import than a search does.
        record = tomllib.loads(encodings.decode(raw, (encodings.GBK,)).text).get("record")
    except (ValueError, RecursionError):
        raise CommandError(
            f"{path} is neither a valid profile nor an unpacked pcapng file", status=2
        ) from None
    folder = record.get("folder") if isinstance(record, dict) else None
    if not isinstance(folder, str) or "\0" in folder:
        raise CommandError(f'{path} records nothing; add [record] with folder = "/var/lib/sgcan"', status=2)
    return path.parent / folder.strip()


def _join_times(options: argparse.Namespace) -> None:
    """A time may have several words, with no quotes. So it has taken in a recording that follows it."""
    for option in ("at", "since", "until"):
        if words := getattr(options, option):
            if not options.recording and len(words) > 1 and os.path.exists(words[-1]):
                options.recording = words.pop()
            setattr(options, option, " ".join(words))
    if not options.recording:
        raise CommandError(
            "name a profile or a recording that exists, as in `history gateway.toml`", status=2
        )


def _span(options: argparse.Namespace) -> tuple[float, float]:
    def moment(option: str, after: float | None = None) -> float:
        try:
            return times.moment(getattr(options, option), time.time(), option == "since", after)
        except ValueError as error:
            raise CommandError(f"--{option}: {error}", status=2) from None

    if options.at is not None and options.since is None and options.until is None:
        at, around = moment("at"), AROUND_S if options.around is None else options.around
        return max(at - around, 0.0), at + around
    if options.at is not None or options.around is not None:
        raise CommandError("use either --at with --around, or --since and --until", status=2)
    since = None if options.since is None else max(moment("since"), 0.0)
    until = math.inf if options.until is None else moment("until", after=since)
    if until < (since or 0.0):
        raise CommandError("--until lies before --since", status=2)
    return since or 0.0, until


def _lines(found: Found, options: argparse.Namespace) -> str:
    if options.json:
        return "".join(json.dumps(row) + "\n" for row in picking.rows(found))
    source, kind, texts = picking.in_words(found, options.text)
    head = f"{times.shown(found.packet.time)} {printable(source):<10} {printable(kind):<7} "
    return head + f"\n{head}".join(texts if found.packet.is_can else map(printable, texts)) + "\n"


def _print(results: Iterator[Found], options: argparse.Namespace) -> None:
    lines = []
    try:
        for found in results:
            lines.append(_lines(found, options))
            if len(lines) == _AT_A_TIME:
                sys.stdout.write("".join(lines))
                lines.clear()
                if has_lost_output():
                    return
    finally:  # Also what came before a damaged block.
        sys.stdout.write("".join(lines))


def _export(results: Iterable[Found], name: str) -> None:
    try:
        with new_file(name) as file:
            for chunk in picking.exported(results):
                file.write(chunk)
                if has_lost_output():
                    return
    except OSError as error:
        raise CommandError(f"{name}: cannot be written ({error.strerror})") from None


def history(options: argparse.Namespace) -> int:
    _join_times(options)
    since, until = _span(options)
    query = Query(since, until, options.port, options.units, options.id, options.problems)
    path, ports = _recording(Path(options.recording)), dict[str, None]()

    def packets() -> Iterator[Packet]:
        for packet in read(path, since, until):
            if packet.interface.protocol != "events":
                ports[packet.interface.name] = None
            yield packet

    results, leading, is_found = picking.search(packets(), query), list[Found](), False
    for found in results:
        leading.append(found)
        if is_found := not picking.is_background(found, query):
            break
    if not options.pcapng:
        _print(itertools.chain(leading, results), options)
    elif is_found:
        _export(itertools.chain(leading, results), options.pcapng)
    if quiet := [name for name in options.port if name not in ports]:
        warn(f"no port {', '.join(quiet)} has traffic in that time. These do: {', '.join(ports) or 'none'}")
    if not is_found:
        warn(f"{path}: {'nothing matches' if ports or leading else _why_empty(path, since, until)}")
    return 1 if options.pcapng and not is_found else 0


def _why_empty(path: Path, since: float, until: float) -> str:
    if not (first := next(read(path), None)):
        return "it has none of the recorder's files; name a file itself" if path.is_dir() else "it is empty"
    span = (
        f" {word} {times.shown(at)}" for word, at in (("from", since), ("to", until)) if 0 < at < math.inf
    )
    return f"it has nothing{''.join(span)}. It begins at {times.shown(first.time)}"
