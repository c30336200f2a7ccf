"""A short form of `make simulate`."""

import json
import subprocess
import sys
from pathlib import Path


def simulate(*options):
    command = [sys.executable, "-m", "tools.simulate", "--jobs", "1", *options]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert "Traceback" not in done.stderr, done.stderr
    return done.returncode, json.loads(done.stdout)


def test_no_wrong_value():
    status, report = simulate("--transactions", "60000")
    assert (status, report["wrong"], report["problems"]) == (0, 0, [])
    assert report["verified"] >= 60_000
    faults = (
        "outages",
        "reloads",
        "segments lost",
        "segments doubled",
        "slow or late replies",
        "drop given-up",
    )
    assert all(report[fault] for fault in faults)


def test_it_fails_without_the_arbiter():
    status, report = simulate("--transactions", "20000", "--no-arbiter")
    assert status == 1 and report["wrong"] > 100


def test_a_seed_gives_the_same_run():
    assert simulate("--transactions", "5000", "--seed", "7") == simulate(
        "--transactions", "5000", "--seed", "7"
    )
