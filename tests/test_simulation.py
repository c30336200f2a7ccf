"""A short form of `make simulate`."""

import json
import subprocess
import sys
from pathlib import Path

import pytest


def simulate(*options):
    command = [sys.executable, "-m", "tools.simulate", "--jobs", "1", *options]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert "Traceback" not in done.stderr, done.stderr
    return done.returncode, json.loads(done.stdout)


@pytest.mark.parametrize("transactions", [10_000, pytest.param(60_000, marks=pytest.mark.slow)])
def test_no_wrong_value(transactions):
    status, report = simulate("--transactions", str(transactions))
    assert (status, report["wrong"], report["problems"]) == (0, 0, [])
    assert report["verified"] >= transactions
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
    status, report = simulate("--transactions", "1", "--no-arbiter")
    assert status == 1 and report["wrong"] > 100


def test_a_seed_gives_the_same_run():
    one_site = "--transactions", "1", "--seed", "7"
    assert simulate(*one_site) == simulate(*one_site)
