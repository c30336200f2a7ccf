"""Lines whose profile does not say whether the adapter returns what it sends."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgcan.wire.modbus import rtu
from tests.modes.modbus.site import BOX, GATEWAY, LINES, TCP, TO_A, WRITE, A, Said, Site, h, reply_to

PROBE, TO_PROBE = "01 03 0001 0001", "01 03 02 0003"
PROBES = {
    WRITE: PROBE,
    "01 05 0002 FF00": "01 01 0002 0001",
    "01 16 0003 00F2 0025": "01 03 0003 0001",
    "01 08 0000 1234": "01 11",
    "01 41 1234": "01 11",
}


def asked(request=WRITE, mode=TCP):
    site = Site(f"lan line {mode}", **LINES)
    assert site.tcp("lan", request, 1) == [f"line {request}"]
    return site


def is_trusted(site, now):
    """Whether a write's first copy is taken for its confirmation."""
    site.wait(now)
    assert site.tcp("lan", "02 06 0001 0001", now) == ["line 02 06 0001 0001"]
    return bool(site.rtu("line", "02 06 0001 0001", now + 0.001))


@pytest.mark.parametrize(("request_", "probe"), PROBES.items())
def test_an_echo_with_no_slave_confirms_nothing(request_, probe):
    site = asked(request_)
    assert site.rtu("line", request_, 1.001) + site.wait(1.26) == [f"line {probe}"]
    assert site.rtu("line", probe, 1.26) + site.wait(3) == [f"lan 01 {h(request_)[1] | 0x80:02x} 0B"]
    assert not is_trusted(site, 3) and site.wait(3.9) == []
    assert (len(site.warnings), site.drops) == (1, {})


@pytest.mark.parametrize("reply", [WRITE, "01 86 02"])
@pytest.mark.parametrize("in_one_read", [True, False])
def test_the_frame_after_the_echo_is_the_reply(reply, in_one_read):
    site = asked()
    reads = [f"{WRITE},{reply}"] if in_one_read else [WRITE, reply]
    assert [said for read in reads for said in site.rtu("line", read, 1.01)] == [f"lan {h(reply).hex()}"]
    assert (site.wait(9), site.drops) == ([], {})
    assert "return what it sends" in site.warnings[0]


def test_an_echo_that_is_read_late_ends_the_probing_too():
    site = asked()
    assert site.rtu("line", WRITE, 1.1) + site.wait(1.26) == [f"line {PROBE}"]
    assert site.rtu("line", PROBE, 1.4) + site.wait(9) == ["lan 01 86 0B"]


def test_a_slow_slaves_confirmation_may_follow_the_probe():
    site = asked()
    site.rtu("line", WRITE, 1.001), site.wait(1.26), site.rtu("line", PROBE, 1.26)
    assert site.rtu("line", WRITE, 1.5) + site.tcp("lan", A, 1.51) == [f"lan {WRITE}"]
    assert site.rtu("line", TO_PROBE, 1.6) + site.wait(2.5) == [f"line {A}"]


@pytest.mark.parametrize("reply", [TO_PROBE, "01 83 02", None])
def test_with_no_echo_the_probe_releases_the_confirmation(reply):
    site = asked()
    assert site.rtu("line", WRITE, 1.01) + site.wait(1.26) == [f"line {PROBE}"]
    assert (site.rtu("line", reply, 1.27) if reply else site.wait(1.6)) == [f"lan {WRITE}"]
    assert is_trusted(site, 3) and (site.warnings, site.drops) == ([], {})


def test_a_late_reply_to_the_probe_is_nobodys_value():
    site = asked()
    site.rtu("line", WRITE, 1.01), site.wait(5), site.tcp("lan", A, 5)
    assert site.rtu("line", TO_PROBE, 5.1) + site.rtu("line", TO_A, 5.1001) + site.wait(6) == [f"lan {TO_A}"]


@pytest.mark.parametrize("request_", [A, WRITE])
def test_a_slave_that_missed_the_probe_is_served(request_):
    site = asked()
    site.rtu("line", WRITE, 1.001), site.wait(1.26), site.rtu("line", PROBE, 1.26), site.wait(3)
    now, said = 3, site.tcp("lan", request_, 3)
    while said == [f"line {request_}"]:
        said = site.rtu("line", f"{request_},{reply_to(request_)}", now + 0.01) + site.wait(now := now + 0.1)
    assert said == [f"lan {reply_to(request_)}"]


def test_noise_in_place_of_the_probes_echo_proves_nothing():
    site = asked()
    site.rtu("line", WRITE, 1.001), site.wait(1.26)
    assert site.raw("line", h("01 03 0001 0F01 D5CA"), 1.26) + site.wait(3) == ["lan 01 86 0B"]
    assert site.drops == {"bad-crc": 8, "possible-echo": 1}


@pytest.mark.parametrize("echoes", [True, False])
def test_a_read_shows_the_truth_until_the_port_has_been_down(echoes):
    site = asked(A)
    assert site.rtu("line", f"{A},{TO_A}" if echoes else TO_A, 1.01) == [f"lan {TO_A}"]
    assert (is_trusted(site, 2), site.wait(2.9), site.drops) == (not echoes, [], {})
    site.up("line", 9, reachable=False), site.up("line", 50)
    assert not is_trusted(site, 50)


def test_an_echo_that_was_missed_at_first_is_found_later():
    site = asked(A)
    site.rtu("line", TO_A, 1.01), site.tcp("lan", A, 2)
    assert site.rtu("line", f"{A},{TO_A}", 2.01) == [f"lan {TO_A}"]
    assert not is_trusted(site, 3)


def test_an_echo_that_was_missed_at_first_is_doubted_after_a_second_reply():
    site = asked(A)
    site.rtu("line", TO_A, 1.01), site.tcp("lan", WRITE, 2), site.rtu("line", f"{WRITE},01 86 02", 2.01)
    assert not is_trusted(site, 3)


def test_an_echo_that_is_later_than_the_wait_for_a_second_frame_confirms_nothing():
    site = asked()
    assert site.rtu("line", WRITE, 1.4) + site.tick(1.4) + site.wait(1.8) == [f"line {PROBE}"]
    assert site.rtu("line", PROBE, 1.8) + site.wait(9) == ["lan 01 86 0B"]


def test_a_read_shows_even_a_late_echo_on_the_masters_line():
    site = Site(f"plc bus {GATEWAY}", **LINES)
    site.rtu("plc", A, 1), site.can(TO_A, 1.01), site.wait(1.2), site.rtu("plc", TO_A, 1.2)
    site.rtu("plc", WRITE, 2), site.can(WRITE, 2.01), site.wait(2.2)
    assert (site.rtu("plc", WRITE, 2.2), site.drops) == ([], {})


@pytest.mark.parametrize(("delay", "wanted"), [(0.01, []), (1, [f"bus {WRITE}"])])
def test_a_reload_does_not_forget_an_echo_that_is_on_its_way(delay, wanted):
    site = Site(f"plc bus {GATEWAY}", **LINES)
    site.rtu("plc", WRITE, 1), site.can(WRITE, 1.01)
    site.load(1.011, f"plc bus {GATEWAY}", plc=LINES["plc"] + ", queue_bytes = 9999")
    assert site.wait(1.01 + delay) + site.rtu("plc", WRITE, 1.01 + delay) == wanted


@pytest.mark.parametrize("missing", [2, 5])
def test_a_known_echo_is_unlearnt_only_if_it_stays_away(missing):
    site = asked(A)
    site.rtu("line", f"{A},{TO_A}", 1.01)
    for now in range(2, 2 + missing):
        assert site.tcp("lan", A, now) + site.rtu("line", TO_A, now + 0.01) == [f"line {A}", f"lan {TO_A}"]
    assert is_trusted(site, 9) == (missing == 5)


def test_a_repeated_write_waits_for_its_second_frame_as_long_as_the_first():
    site = asked()
    site.wait(3), site.tcp("lan", WRITE, 3)
    assert site.rtu("line", WRITE, 3.001) + site.wait(3.2) + site.rtu("line", WRITE, 3.2) == [f"lan {WRITE}"]


def test_a_slave_that_confirms_twice_does_not_lose_its_later_confirmations():
    site = asked()
    site.rtu("line", f"{WRITE},{WRITE}", 1.01), site.tcp("lan", WRITE, 2)
    assert site.rtu("line", WRITE, 2.01) + site.wait(2.6) == [f"line {PROBE}", f"lan {WRITE}"]


def test_a_master_that_gives_up_before_the_probe_is_served_after_a_few_tries():
    site, said = Site(f"line bus {BOX}", **LINES), Said()
    for now in (1.0, 1.1, 1.2, 1.3):
        site.can(WRITE, now), site.rtu("line", WRITE, now + 0.01)
        if said := site.wait(now + 0.07):
            break
    assert said + site.rtu("line", TO_PROBE, now + 0.08) == [f"line {PROBE}", f"bus {WRITE}"]


@pytest.mark.parametrize("route", [f"plc bus {BOX}", f"plc bus {GATEWAY}"])
def test_the_echo_of_our_confirmation_is_no_new_request(route):
    site = Site(route, **LINES)
    for now in (1, 2, 3, 4, 5):
        assert site.rtu("plc", WRITE, now) + site.can(WRITE, now + 0.01) == [f"bus {WRITE}", f"plc {WRITE}"]
        assert site.rtu("plc", WRITE, now + 0.012) + site.wait(now + 1) == []
    site.rtu("plc", A, 6), site.can(TO_A, 6.01), site.rtu("plc", TO_A, 6.012)
    assert site.rtu("plc", WRITE, 7) + site.can(WRITE, 7.01) == [f"bus {WRITE}", f"plc {WRITE}"]
    assert site.rtu("plc", f"{WRITE},{WRITE}", 7.02) == [f"bus {WRITE}"]
    assert site.drops == {"possible-echo": 5}


@pytest.mark.parametrize("times", [[1, 2, 3], [1]], ids=["silences", "another request"])
def test_a_masters_line_with_no_echo_soon_takes_an_immediate_repeat(times):
    site = Site(f"plc bus {GATEWAY}", **LINES)
    for now in times:
        site.wait(now), site.rtu("plc", A if times == [1] else WRITE, now)
        site.can(TO_A if times == [1] else WRITE, now + 0.001)
    now = 1.01 if times == [1] else 4
    site.wait(now), site.rtu("plc", WRITE, now), site.can(WRITE, now + 0.001)
    assert (site.rtu("plc", WRITE, now + 0.005), site.drops) == ([f"bus {WRITE}"], {})


def test_an_echo_that_is_cut_short_does_not_pass_for_none():
    site = Site(f"plc bus {GATEWAY}", **LINES)
    site.rtu("plc", A, 1), site.can(TO_A, 1.001), site.raw("plc", h(TO_A)[:3], 1.002)
    assert site.rtu("plc", WRITE, 1.02) + site.can(WRITE, 1.021) == [f"bus {WRITE}", f"plc {WRITE}"]
    assert site.rtu("plc", WRITE, 1.022) == []


def test_after_an_outage_one_missing_echo_is_not_enough_on_a_line_that_had_one():
    site = asked(A)
    site.rtu("line", f"{A},{TO_A}", 1.01), site.up("line", 2, reachable=False), site.up("line", 3)
    assert site.tcp("lan", A, 4) + site.rtu("line", TO_A, 4.01) == [f"line {A}", f"lan {TO_A}"]
    assert not is_trusted(site, 5)


def test_a_write_is_probed_on_a_line_that_has_a_second_master_too():
    site = Site(f"lan line {TCP}", **LINES)
    (
        site.rtu("line", "02 03 0000 0001", 0.1),
        site.rtu("line", "02 03 02 0000", 0.2),
        site.tcp("lan", WRITE, 1),
    )
    assert site.rtu("line", WRITE, 1.01) + site.wait(1.6) == [f"line {PROBE}", f"lan {WRITE}"]


REQUESTS = [A, WRITE, "01 03 0200 0001", "01 03 0400 0002", "01 10 0001 0001 02 0001"]


@given(st.lists(st.sampled_from(REQUESTS), max_size=4), st.booleans(), st.integers(1, 30), st.booleans())
def test_each_request_gets_its_own_reply_however_the_bytes_come(requests, echoes, size, has_glitches):
    site = Site(f"lan line {TCP}", **LINES)
    for number, request in enumerate(requests, 1):
        now, said = 2 * number, site.tcp("lan", request, 2 * number)
        while said[0].startswith("line"):
            sent = said[0].split()[1]
            frames = [sent] * echoes + [reply_to(sent)]
            data = b"".join(b"\xff" * has_glitches + rtu.add_crc(h(frame)) for frame in frames)
            said = Said()
            for at in range(0, len(data), size):
                said += site.raw("line", data[at : at + size], now := now + 0.0005)
            said += site.wait(now := now + 0.3)
        assert said == [f"lan {reply_to(request)}"]
