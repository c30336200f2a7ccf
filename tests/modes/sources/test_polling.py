import random

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from tests.modes.modbus.site import GATEWAY, PORTS, TCP, reply_to
from tests.modes.sources.site import Site, registers, source

MAP = """name,table,address,type,scale,unit,bit,access,invalid
Volts,holding,100,uint16,0.1,V,,,65535
Alarm,holding,101,uint16,,,2,,
Far,holding,200,int16,,A,,,
Command,holding,300,uint16,,,,w,
"""
FIRST, SECOND = "01 03 0064 0002", "01 03 00C8 0001"


@pytest.fixture
def bms(tmp_path, no_child):
    def start(*routes, keys="", port="line", text=MAP, more="", **ports):
        (tmp_path / "m.csv").write_text(text)
        keys = f'map = "{tmp_path}/m.csv"{keys}'
        others = "".join(source(f"u{n}", port, "modbus", f"{keys}, unit = {n}") for n in more)
        return Site(source("bms", port, "modbus", keys) + others, *routes, **ports)

    return start


def poll(plant, now):
    assert plant.wait(now) == [f"line {FIRST}"]
    assert plant.rtu("line", "01 03 04 0212 0004", now) == [f"line {SECOND}"]
    assert plant.rtu("line", "01 03 02 FFFE", now) == []


def test_a_map_is_read_each_period_and_served(bms):
    plant = bms(registers("bms", ['address = 0, signal = "Volts", scale = 0.01']))
    assert plant.read(0, 1, 0) == "exception 0B"
    for now in (0, 1, 2):
        poll(plant, now)
        assert plant.wait(now + 0.99) == []
    assert plant.values(2) == {"Volts": 53.0, "Alarm": 1, "Far": -2} and plant.read(0, 1, 2) == "14B4"
    assert plant.results("source bms") == {"1": {"ok": 6}}


def test_every_kind_of_row(bms):
    rows = ["Name,input,0,text:2,", "Bits,input,2,hex,", "Nan,input,3,float32,", "None,input,5,int16,-1"]
    plant = bms(text="\n".join(["name,table,address,type,invalid", "A,coils,0,,", "B,coils,1,,", *rows]))
    assert plant.wait(0) == ["line 01 01 0000 0002"]
    assert plant.rtu("line", "01 01 01 02", 0) == ["line 01 04 0000 0006"]
    plant.rtu("line", "01 04 0C 4142 4300 00FF 7FC0 0000 FFFF", 0)
    assert [*plant.values(0).values()] == [0, 1, "ABC", 255, "not-a-number", "invalid"]


def test_a_silent_unit_costs_one_timeout_a_poll_and_its_values_last_until_stale(bms):
    plant = bms(keys=", timeout_ms = 100")
    poll(plant, 0)
    assert plant.wait(2.9) == [f"line {FIRST}", f"line {SECOND}"]
    assert plant.values(2.9)["Volts"] == 53 and set(plant.values(3.1).values()) == {"no-reply"}


def test_a_unit_that_ignores_one_request_still_gives_the_others(bms):
    plant = bms(keys=", timeout_ms = 100")
    for now in range(20):
        if plant.wait(now) == [f"line {SECOND}"]:
            plant.rtu("line", "01 03 02 0007", now)
    assert plant.values(19.5) == {"Volts": "no-reply", "Alarm": "no-reply", "Far": 7}


def test_an_exception_takes_its_rows_away_at_once_and_is_logged_once(bms):
    plant = bms()
    poll(plant, 0)
    for now in (1, 2):
        plant.wait(now)
        assert plant.rtu("line", "01 83 04", now) == [f"line {SECOND}"]
        plant.rtu("line", "01 03 02 0001", now)
        assert plant.values(now) == {"Volts": "exception", "Alarm": "exception", "Far": 1}
    assert [text.partition(";")[0] for text in plant.warnings] == [
        "unit 1 answers a read of holding 100 to 101 with exception 04"
    ]


def test_an_outage_takes_the_values_away_and_polling_resumes_at_once(bms):
    plant = bms(keys=", period_ms = 60000")
    poll(plant, 0)
    plant._said(plant.router.port_changed("line", False, 1))
    assert set(plant.values(1).values()) == {"never-heard"} and plant.wait(5) == []
    plant._said(plant.router.port_changed("line", True, 5))
    poll(plant, 5)


def test_it_takes_turns_with_a_plc(bms):
    plant = bms(f"lan line {TCP}")
    assert plant.wait(0) == [f"line {FIRST}"] and plant.tcp("lan", "01 03 0005 0001", 0.01) == []
    assert plant.rtu("line", "01 03 04 0212 0004", 0.02) == ["line 01 03 0005 0001"]
    assert plant.rtu("line", "01 03 02 0005", 0.03) == ["lan 01 03 02 0005", f"line {SECOND}"]
    assert plant.values(0.03)["Far"] == "never-heard"


def test_across_can_and_through_another_route_on_that_bus(bms):
    plant = bms(f"bus line {GATEWAY}", port="bus")
    assert plant.wait(0) == [f"bus {FIRST}", f"line {FIRST}"]
    assert plant.rtu("line", "01 03 04 0212 0004", 0) == [
        "bus 01 03 04 0212 0004",
        f"bus {SECOND}",
        f"line {SECOND}",
    ]
    assert plant.values(0)["Volts"] == 53


def test_a_tcp_client_port_speaks_modbus_tcp_and_max_registers_is_kept(bms):
    plant = bms(port="device", keys=", max_registers = 1, pause_ms = 50")
    assert plant.wait(0) == ["device 01 03 0064 0001"]
    assert plant.tcp("device", "01 03 02 0212", 0, transaction=1) + plant.wait(0.049) == []
    assert plant.wait(0.05) == ["device 01 03 0065 0001"] and plant.values(0.05)["Volts"] == 53


ONE_ROW = "name,table,address\nA,holding,0"


def answered(plant, said, now, silent=()):
    """The units that were asked, until the line is idle or one is silent. Each reply takes 10 ms."""
    asked = []
    while requests := [text.split()[1] for text in said + plant.wait(now) if text.startswith("line")]:
        asked.append(int(requests[0][:2], 16))
        if asked[-1] in silent:
            break
        said = plant.rtu("line", reply_to(requests[0]), now := now + 0.01)
    return asked


def test_a_plc_waits_for_only_a_few_of_many_sources(bms):
    plant = bms(f"lan line {TCP}", text=ONE_ROW, more=range(2, 41))
    said = plant.wait(0) + plant.tcp("lan", "63 06 0000 0001", 0.001)
    assert answered(plant, said, 0.001) == [1, 2, 3, 4, 99, *range(5, 41)]


def test_dead_units_do_not_make_the_others_stale(bms):
    plant = bms(text=ONE_ROW, more=range(2, 21))
    for step in range(600):
        answered(plant, plant.wait(now := step / 5), now, silent=range(2, 12))
        if now > 20:
            assert [plant.values(now, name)["A"] for name in ("bms", "u12", "u20")] == [0, 0, 0]


STEPS = st.tuples(
    st.sampled_from(["answer", "wait", "outage", "reload", "new port"]),
    st.sets(st.integers(1, 9), min_size=1),
)


@settings(max_examples=20)
@given(st.lists(STEPS, max_size=12))
def test_after_any_outages_and_reloads_every_unit_is_polled_again(steps):
    def sources(units):
        keys = 'map = "preset:bms.csv", max_registers = 4, unit = {}'
        return "".join(source(f"u{n}", "line", "modbus", keys.format(n)) for n in units)

    plant, said, now = Site(sources(range(1, 10))), [], 0
    for step, units in [*steps, ("reload", range(1, 10))]:
        if step == "answer":
            answered(plant, said, now, silent=units)
        elif step == "outage":
            for reachable in (False, True):
                plant._said(plant.router.port_changed("line", reachable, now + 0.5))
        elif step != "wait":
            plant.text = sources(units)
            plant.load(
                now, **({"line": f"{PORTS['line']}, max_age_ms = {1000 + now}"} if step == "new port" else {})
            )
        said = plant.wait(now := now + 1)
    for second in range(now, now + 60):
        answered(plant, said, second)
        said = plant.wait(second + 1)
    assert [plant.values(now + 60, f"u{n}")["soc"] for n in range(1, 10)] == [2] * 9


def rows_of_one_size(folder, delays, seconds):
    """What is served, every 50 ms, of a unit that answers one request after another. None loses a reply."""
    (folder / "alike.csv").write_text("name,table,address\nA,holding,1\nB,holding,5\nC,holding,9")
    plant, replies, free_at = Site(source("bms", "line", "modbus", f'map = "{folder}/alike.csv"')), [], 0
    for step in range(20 * seconds):
        said = plant.wait(now := step / 20)
        if replies and replies[0][0] <= now:
            said += plant.rtu("line", replies.pop(0)[1], now)
        for request in said:
            if delay := next(delays, 0.03):
                replies.append((free_at := max(free_at, now) + delay, reply_to(request.split()[1])))
        yield from zip(plant.values(now).values(), (1, 5, 9), strict=True)


@settings(max_examples=25)
@given(st.lists(st.sampled_from([0.03, 0.1, 0.9, 1.3, 1.3, 2.6, 9, None]), max_size=12))
@example([0.03] * 3 + [1.3, 0.1, 1.3] + [0.1] * 9)
@example([9, 0.03, 0.03, 0.03, 0.03, 0.9, 1.3, 1.3, 2.6, 9])
@example([None] * 25)
def test_no_stalls_or_losses_give_a_row_anothers_value_and_all_values_return(tmp_path_factory, delays):
    seconds = int(sum(each or 1.3 for each in delays)) + 40  # The arbiter may wait for `forget_ms`.
    served = list(rows_of_one_size(tmp_path_factory.getbasetemp(), iter(delays), seconds))
    assert all(isinstance(value, str) or value == right for value, right in served)
    assert served[-3:] == [(1, 1), (5, 5), (9, 9)]


def test_a_unit_that_keeps_stalling_gives_right_values_or_none(tmp_path):
    chance = random.Random(1)
    served = set(rows_of_one_size(tmp_path, iter(lambda: chance.choice([0.03, 1.3, 2.6]), None), 1800))
    assert {pair for pair in served if not isinstance(pair[0], str)} == {(1, 1), (5, 5), (9, 9)}
