import json
import re
import subprocess

import pytest

from tools.rig import SERVER, VIRTUAL, profile, pty, slcan


def mbpoll(*arguments):
    done = subprocess.run(
        ["mbpoll", "-1", "-0", "-o", "10", *map(str, arguments)], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return [int(value) for value in re.findall(r"^\[\d+\]:\s+(\d+)", done.stdout, re.MULTILINE)]


@pytest.fixture
def site(run, slave, tmp_path):
    routes = ['near bus mode = "modbus"', 'far bus mode = "modbus"', 'lan bus mode = "modbus-tcp"']

    def start(route):
        gateway = run(
            profile(
                [routes[1], routes[route]],
                near=pty(tmp_path / "near"),
                far=pty(tmp_path / "far"),
                lan=SERVER,
                bus=VIRTUAL,
            )
        )
        slave(tmp_path / "far", "--units", 7)
        return gateway

    return start


def test_mbpoll_as_rtu_master(site, tmp_path):
    site(0)
    line = ["-m", "rtu", "-b", 115200, "-P", "none", "-a", 7]
    mbpoll(*line, "-r", 10, tmp_path / "near", *range(123))
    assert mbpoll(*line, "-r", 10, "-c", 123, tmp_path / "near") == list(range(123))


def test_mbpoll_over_tcp_with_125_registers(site):
    host, port = site(2).port("lan")["place"].split(":")
    assert mbpoll("-m", "tcp", "-p", port, "-a", 7, "-t", 3, "-r", 0, "-c", 125, host) == list(
        range(7000, 7125)
    )


@pytest.mark.timeout(900)
def test_ten_thousand_round_trips_across_two_gateways(run, sgcan, slave, tmp_path):
    run(profile('a b mode = "raw"', a=pty(tmp_path / "a"), b=pty(tmp_path / "b")))  # The cable.
    for name, adapter in (("near", "a"), ("far", "b")):
        run(profile('line bus mode = "modbus"', line=pty(tmp_path / name), bus=slcan(tmp_path / adapter)))
    slave(tmp_path / "far", "--units", "1-3")
    done = sgcan("master", tmp_path / "near", "test", "--write", "--units", "1-3", "-n", 10_000, "--json")
    report = json.loads(done.stdout)
    assert (report["round_trips"], report["errors"]) == (10_000, 0)
