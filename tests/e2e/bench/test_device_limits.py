"""Devices that take only short reads, need a rest, or ignore a new connection."""

import pytest

from sgcan.tester.slave import Devices
from sgcan.wire.modbus import rtu

ACTIONS = [("read", "input", 0, 200), ("test", "--write", "-n", 18)]


def hinted(done):
    options = ("--max-registers", "--pause-ms", "--connect-delay-ms")
    return [option for option in options if option in done.stderr]


@pytest.mark.parametrize("action", ACTIONS)
@pytest.mark.parametrize("code", [2, 3, None])
def test_a_meter_that_takes_50_registers(site, action, code):
    def answer(request):
        if request[1] > 2 and (rtu.reply_bytes(request) or 0) > 100:
            return code and rtu.add_crc(rtu.exception(request, code))
        return rtu.add_crc(devices.answer(request))

    devices, target = Devices([1]), site.scripted(answer)
    assert "--max-registers" in hinted(site.master(target, *action, status=1))
    assert not hinted(site.master(target, *action, "--max-registers", 50))


@pytest.mark.parametrize("action", ACTIONS)
def test_a_meter_that_needs_a_rest(site, action):
    def answer(request):
        if site.now >= rests_until[0]:
            rests_until[0] = site.now + 0.1
            return rtu.add_crc(devices.answer(request))

    devices, rests_until, target = Devices([1]), [0], site.scripted(answer)
    assert "--pause-ms" in hinted(site.master(target, *action, status=1))
    rests_until[0] = 0
    assert not hinted(site.master(target, "--pause-ms", 100, *action))


@pytest.mark.parametrize("hangs_up", [False, True])
def test_a_dongle_that_ignores_a_connections_first_second(site, hangs_up):
    target = site.tcp_device(Devices([1]).answer, hangs_up, deaf_for=1)
    read = ("read", "input", 0, 2, "--apart", "--timeout", 0.5)
    assert hinted(site.master(target, *read, status=1)) == ["--connect-delay-ms"]
    assert "1001" in site.master(target, *read, "--connect-delay-ms", 1100).stdout


def test_a_plain_refusal_names_no_limit(site):
    target = site.tcp_device(Devices([1], size=150).answer)
    assert not hinted(site.master(target, "read", "input", 0, 200, status=1))


def test_no_number_is_split_but_a_long_text_is(site):
    asked = []
    target = site.tcp_device(lambda request: asked.append(request[5]) or Devices([1]).answer(request))
    site.master(target, "read", "input", 0, 3, "--type", "int32", "--max-registers", 5)
    site.master(target, "read", "input", 0, 7, "--type", "text", "--max-registers", 5)
    assert asked == [4, 2, 5, 2]
