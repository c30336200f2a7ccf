"""The whole search against the stand-in box, on a simulated clock."""

import itertools
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sgcan.tester.learn import trials
from sgcan.tester.learn.profile_text import profile_text
from sgcan.tester.learn.steps import Say, SetBus, Transmit
from tests.tester.learn.box import ALL, NONE, Box, Settings, Uart
from tests.tester.learn.expected import guesses, marks, values, wrong_keys
from tests.tester.learn.simulation import Bench
from tools.rig import BOX_RATES

BAUDS = (1200, 2400, 4800, 9600, 14400, 19200, 28800, 38400, 57600, 115200)
BITRATES = [1000 * rate for rate in (*BOX_RATES, 25) if rate <= 500]
TOP = 0x1FFFFFFF
BOTH_RANGES = {"standard_filter": (49, 1790), "extended_filter": (48_228_898, 95_719_927)}


def ranges(top):
    edge = st.integers(1, top)
    return (
        st.sampled_from([ALL, NONE])
        | st.tuples(edge, edge).map(sorted).map(tuple)
        | edge.map(lambda n: (n, n))
    )


@st.composite
def boxes(draw):
    mode, extended = draw(st.sampled_from(["transparent", "tagged", "modbus"])), draw(st.booleans())
    bits = 8 if mode == "modbus" else draw(st.sampled_from([8, 8, 8, 7]))
    return Settings(
        mode,
        Uart(draw(st.sampled_from(BAUDS)), bits, draw(st.sampled_from(["none", "odd", "even"]))),
        gap=draw(st.integers(1, 32)),
        bitrate=draw(st.sampled_from(BITRATES)),
        extended=extended,
        can_id=draw(st.integers(0, TOP if extended else 0x7FF)),
        offset=draw(st.integers(0, 7)),
        length=draw(st.integers(1, 4)),
        with_info=draw(st.booleans()),
        with_id=draw(st.booleans()),
        standard_filter=draw(ranges(0x7FF)),
        extended_filter=draw(ranges(TOP)),
        first_counter=draw(st.integers(0, 1)),
        drops_damaged_bytes=draw(st.booleans()),
    )


def learn(box, known=None, **bench):
    bench = Bench(box if isinstance(box, Box) else Box(box), **bench)
    result = bench.learn(**known or {})
    return profile_text(result.findings, result.verdict), result, bench


@pytest.mark.parametrize("examples", [25, pytest.param(60, marks=pytest.mark.slow)])
def test_any_box_is_learnt_in_time_and_nothing_wrong_is_called_found(examples):
    settings(max_examples=examples)(given(boxes(), st.booleans())(check_box))()


def test_boxes_with_slow_rates_and_narrow_filters():
    check_box(Settings("modbus", Uart(1200, 8, "odd", 2), bitrate=25_000, **BOTH_RANGES), repeats=False)
    check_box(Settings("modbus", Uart(1200, 8, "even"), bitrate=5000, standard_filter=NONE), repeats=False)
    check_box(Settings(uart=Uart(115200), bitrate=5000, standard_filter=(0x7FD, 0x7FD)), repeats=True)


def check_box(box, repeats):
    bench = Bench(Box(box), repeats=repeats, open_s=1.0)
    result = bench.learn(with_decisions=True)
    profile = profile_text(result.findings, result.verdict)
    assert wrong_keys(profile, box) <= guesses(profile)
    assert not result.differences
    assert bench.now < 180
    assert bench.box.modbus_functions <= {3}

    found, may_be_guesses = values(profile), {"stop_bits"}
    if found["extended"] == NONE:
        may_be_guesses.add("extended")
    if found["standard"] == NONE and (
        found["extended"] == NONE or box.bitrate < 20_000 or box.uart.baud < 2400
    ):
        may_be_guesses.add("standard")
    if found["standard"] == found["extended"] == NONE:
        may_be_guesses |= {"parity", "send_frame_info", "send_frame_id"}
    assert guesses(profile) <= may_be_guesses
    if box.mode != "modbus" and "parity" not in guesses(profile):
        assert found["frame_gap_bytes"] == pytest.approx(max(box.gap, 0.00175 / box.uart.seconds), abs=2)


@settings(max_examples=25)
@given(st.integers(1, 0x7FF), st.sampled_from(["transparent", "tagged", "modbus"]))
def test_a_filter_for_one_standard_id_is_found(can_id, mode):
    box = Settings(mode, standard_filter=(can_id, can_id), with_id=True)
    profile, *_ = learn(box, {"baudrate": 9600, "bitrate": 250_000})
    assert (wrong_keys(profile, box), guesses(profile)) == (set(), {"stop_bits"})


@pytest.mark.parametrize(
    "ids",
    [
        (1, 0xF7),
        (0x2A7, 0x2A7),
        (0x1000, 0x10FF),
        (0x18FF0000, 0x18FFFFFF),
        (0x0B570000, 0x0B57FFFF),
        (0x12345600, 0x123456FF),
        (0x0ABCDE02, 0x0ABCDE02),  # Beside the box's own.
        (TOP, TOP),
    ],
    ids=lambda ids: f"{ids[0]:X}-{ids[1]:X}",
)
def test_extended_ranges_as_people_choose_them(ids):
    box = Settings(extended=True, can_id=0x0ABCDE01, standard_filter=NONE, extended_filter=ids)
    profile, *_ = learn(box)
    assert (wrong_keys(profile, box), guesses(profile)) == (set(), {"stop_bits"})


def test_a_narrow_extended_range_is_a_guess_until_an_id_in_it_is_given():
    box = Settings(extended_filter=(0x1357_9BD1, 0x1357_9BDF))
    profile, *_ = learn(box)
    assert values(profile)["extended"] == NONE
    assert "--known-id" in profile and guesses(profile) == {"stop_bits", "extended"}
    profile, _, bench = learn(box, {"ids": (0x700, 0x800, 0x1357_9BD7)})
    assert (wrong_keys(profile, box), guesses(profile)) == (set(), {"stop_bits"})
    said = [step.text.split()[1] for step in bench.steps if "did not pass" in getattr(step, "text", "")]
    assert said == ["0x800"]


@pytest.mark.parametrize("why", ["filter", "wire"])
def test_when_nothing_comes_back_all_that_depends_on_it_is_a_guess(why):
    closed = {"standard_filter": NONE, "extended_filter": NONE} if why == "filter" else {}
    box = Settings(uart=Uart(9600, 8, "odd"), with_id=True, **closed)
    profile, result, _ = learn(box, cut={"rxd"} if why == "wire" else set())
    assert guesses(profile) == {
        "stop_bits",
        "parity",
        "standard",
        "extended",
        "send_frame_info",
        "send_frame_id",
    }
    assert "TXD" in profile and result.verdict.startswith("NOTHING came through from the bus")
    assert values(profile)["can_id"] == 0x213


@pytest.mark.parametrize(
    ("bench", "key"),
    [
        ({"is_pty": True}, "parity"),
        ({"reports_damage": False}, "parity"),
        ({"parities": ("none", "even")}, "parity"),
        ({"sets_baud": False}, "baudrate"),
        ({"sets_bitrate": "pretends"}, "bitrate"),
        ({"sets_bitrate": "cannot"}, "bitrate"),
    ],
    ids=str,
)
def test_what_the_devices_cannot_show_is_a_guess(bench, key):
    box = Settings("modbus", Uart(19200, 8, "even"), bitrate=125_000)
    profile, result, _ = learn(box, **bench)
    assert guesses(profile) == {"stop_bits", key} and wrong_keys(profile, box) <= {key}
    assert not result.differences
    assert (values(profile)["bitrate"] is None) == (bench == {"sets_bitrate": "cannot"})


def test_a_filter_is_a_guess_if_the_adapter_refused_frames():
    profile, *_ = learn(Settings(standard_filter=(1, 0x500)), refuses=lambda frame: frame.id == 0x400)
    assert marks(profile)["standard"] == "GUESS" and marks(profile)["extended"] == "found"


def test_what_is_given_is_marked_so_and_saves_time():
    box = Settings("modbus", Uart(2400, 8, "even", 2), bitrate=80_000)
    known = {"baudrate": 2400, "parity": "even", "data_bits": 8, "stop_bits": 2, "bitrate": 80_000}
    profile, _, quick = learn(box, known, repeats=False)
    assert {key for key, mark in marks(profile).items() if mark == "given"} == set(known)
    assert not wrong_keys(profile, box) and not guesses(profile) and values(profile)["stop_bits"] == 2
    assert quick.now < learn(box, repeats=False)[2].now / 2


def test_unusual_rates_can_be_given():
    box = Settings(uart=Uart(76800), bitrate=83_333)
    assert not wrong_keys(learn(box, {"baudrate": 76800, "bitrate": 83_333})[0], box)


def test_an_adapter_that_lacks_rates_and_a_silent_mode():
    box, has = (
        Settings("tagged", bitrate=20_000),
        (10_000, 20_000, 50_000, 100_000, 125_000, 250_000, 500_000),
    )
    profile, _, bench = learn(box, bitrates=has, can_be_silent=False, repeats=False)
    assert not wrong_keys(profile, box)
    assert Say("The adapter cannot run at 5K, 25K, 40K, 80K, 200K, 400K") in bench.steps
    assert [step.bitrate for step in bench.steps if isinstance(step, SetBus)].count(5000) == 1


def test_making_sure_of_the_bit_rate_spoils_nothing_though_it_shuts_the_box():
    box = Settings(standard_filter=(5, 50))
    profile, result, bench = learn(box, can_be_silent=False)
    assert bench.is_shut
    assert (wrong_keys(profile, box), guesses(profile), result.differences) == (set(), {"stop_bits"}, [])


def test_an_adapter_that_hears_only_what_is_acknowledged():
    box = Settings("modbus", bitrate=50_000)
    assert not wrong_keys(learn(box, hears_unacknowledged=False, repeats=False)[0], box)


@pytest.mark.parametrize("mode", ["transparent", "modbus"])
def test_echoes_are_taken_out_and_put_in_the_profile(mode):
    box = Settings(mode, standard_filter=(5, 200))
    profile, result, _ = learn(box, line_echoes=True, bus_echoes=True)
    assert not wrong_keys(profile, box) and not result.differences
    assert profile.count("echo = true") == 2
    assert "echo" not in learn(box)[0]


@pytest.mark.parametrize("seed", range(12))
def test_output_that_is_now_and_then_late_misleads_nothing(seed):
    random = Random(seed)
    mode = ("transparent", "tagged", "modbus")[seed % 3]
    box = Settings(mode, Uart(38400), standard_filter=(0x123, 0x345), extended_filter=(0x12345, 0x6543210))
    profile, result, _ = learn(box, latency=lambda: 0.4 if random.random() < 0.004 else 0.002)
    assert not wrong_keys(profile, box) and not result.differences


class SwapsIdBytes(Box):
    def send_bytes(self, data):
        super().send_bytes(data[1::-1] + data[2:])


class LosesLongTails(Box):
    def send_frame(self, can_id, data):
        super().send_frame(can_id, data[:6] if len(data) == 7 else data)


class ReversesTags(Box):
    def send_frame(self, can_id, data):
        super().send_frame(int.from_bytes(can_id.to_bytes(2), "little") & 0x7FF, data)


class PadsFrames(Box):
    def send_frame(self, can_id, data):
        super().send_frame(can_id, data.ljust(8, b"\0"))


class PassesOddIds(Box):
    def hear_frame(self, frame):
        if frame.id % 2 or frame.id < 0x10:
            super().hear_frame(frame)


@pytest.mark.parametrize(
    "box",
    [
        SwapsIdBytes(Settings(with_id=True)),
        LosesLongTails(Settings()),
        ReversesTags(Settings("tagged", offset=1)),
        PadsFrames(Settings()),
        PadsFrames(Settings("modbus")),
        PassesOddIds(Settings("modbus")),
    ],
    ids=lambda box: type(box).__name__,
)
def test_a_box_that_departs_from_its_manual_fails_the_self_check(box):
    profile, result, bench = learn(box, is_pty=True)
    assert result.differences and "self-check FAILED" in profile
    assert values(profile)["mode"] == box.settings.mode
    assert (marks(profile)["standard"] == "GUESS") == isinstance(box, PassesOddIds)
    assert marks(profile).get("frame_gap_bytes", "found") == "found" and bench.now < 100
    assert (values(profile)["parity"], values(profile)["data_bits"]) == ("none", 8)
    assert all("^" in "".join(trials.difference(trial)) for trial in result.differences)


def test_a_slow_box_that_departs_from_its_manual_is_done_in_time():
    filters = {"standard_filter": (0x6AB, 0x6AB), "extended_filter": (0x10000, 0x1234567)}
    box = ReversesTags(Settings("tagged", Uart(1200), gap=32, bitrate=10_000, offset=7, **filters))
    _, result, bench = learn(box, {"with_decisions": True}, repeats=False, open_s=1.0)
    assert result.differences and bench.now < 180


def test_the_self_check_goes_both_ways_with_fresh_seeded_inputs():
    def inputs(seed):
        bench = Bench(Box(Settings()))
        checks = bench.learn(seed=seed).checks
        assert any(trial.box.line for trial in checks) and any(trial.box.frames for trial in checks)
        sent = [item for trial in checks for item in trial.case.inputs]
        before = itertools.takewhile(lambda step: "Checking" not in getattr(step, "text", ""), bench.steps)
        earlier = {frame for step in before if isinstance(step, Transmit) for frame in step.frames}
        assert earlier and earlier.isdisjoint(sent)
        return sent

    assert inputs(1) == inputs(1) != inputs(2)
