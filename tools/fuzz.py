"""Coverage-guided fuzzing: `pip install atheris`, then `python -m tools.fuzz TARGET -max_total_time=120`."""

import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["sgcan", "tools"]):
    from sgcan.manage.at.commands import COMMANDS
    from sgcan.profile import shipped
    from tools import exercise


def _steps(source):
    steps = []
    while source.remaining_bytes() and len(steps) < 60:
        action, peer = source.ConsumeIntInRange(0, 7), source.ConsumeIntInRange(0, 2)
        pause, data = source.PickValueInList(exercise.PAUSES), source.ConsumeBytes(source.ConsumeUInt(1))
        # A fuzzer would hardly find a CRC by itself.
        shaped = [data, exercise.rtu.add_crc(data), source.PickValueInList(exercise.SAMPLES)]
        steps.append((action, peer, pause, source.PickValueInList(shaped)))
    return steps


def modes(data):
    source = atheris.FuzzedDataProvider(data)
    exercise.exercise_mode(source.PickValueInList(list(exercise.CASES)), _steps(source))


def line(data):
    exercise.exercise_line(_steps(atheris.FuzzedDataProvider(data)))


TARGETS = {
    "modes": (modes, []),
    "line": (line, [b"+++a"]),
    "codecs": (exercise.exercise_codecs, exercise.SAMPLES),
    "profile": (exercise.exercise_profile, [text.encode() for text in shipped.presets().values()]),
    "at": (
        exercise.exercise_at,
        [
            f"AT+{name}={value}".encode()
            for name in COMMANDS
            for value in ("1", "TCPC,127.0.0.1,1", "ON", "01,HEX")
        ],
    ),
}

if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in TARGETS:
        sys.exit(f"name a target: {', '.join(TARGETS)}")
    target, seeds = TARGETS[sys.argv[1]]
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(seeds):
            Path(corpus, str(number)).write_bytes(seed)
        atheris.Setup([sys.argv[0], *sys.argv[2:], corpus], target)
        atheris.Fuzz()
