"""Every command of the manual's table: asking, setting and refusing."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgcan import __version__
from sgcan.manage import passwords
from sgcan.manage.at.commands import COMMANDS
from sgcan.manage.at.draft import Caller
from sgcan.manage.at.interpreter import execute
from sgcan.profile import shipped
from sgcan.profile.store import Store
from tools.exercise import exercise_at
from tools.rig import SERVER, profile, serial

PRESET = shipped.presets()["usr-canet200"].replace("# [at]\n# listen", "[at]\nlisten")
# With only one kind of comment left, since an edit takes time for each character.
SHORT_PRESET = re.sub(r"(?m)^#.*\n| +# (?!打包时间).*", "", PRESET)
RECORD = "88123456780102030405060708"

# Command: what it reads at first, a setting that reads back, and one that is refused.
SETTINGS = {
    "E": ("OFF", "ON", "1"),
    "WEBPORT": ("0", "8081", "65536"),
    "SEARCH": ("48899,www.usr.cn", "1901,hello", "0,hello"),
    "MID": ("USR-CANET200", "泵房 7", "x" * 65),
    "PLANG": ("AUTO", "CN", "DE"),
    "RSTIM": ("0", "3600", "-1"),
    "UART1": ("115200,8,1,NONE,NFC", "9600,7,2,EVEN,NFC", "9600,8,1,NONE,FCR"),
    "UARTTL1": ("10,500", "20,1000", "10,1461"),
    "UARTTTL1": ("10,500", "20,1000", "256,1"),
    "HEARTDIR1": ("OFF", "COM", "CAN"),
    "HEARTTM1": ("30", "5", "0"),
    "HEARTUSER1": ("WWW.USR.CN,ASCII", "01FF,HEX", "x" * 41 + ",ASCII"),
    "CAN2U": ("OFF", "CAN2", "CAN3"),
    "CANTURNKING": ("OFF", "ON", "YES"),
}
for n in (1, 2):
    SETTINGS |= {
        f"CAN{n}": ("1000,NORMAL,NONE,0,0", "250,LOOPBACK,EXT_ACCEPT,100,1FF", "250,NORMAL,STD_ACCEPT,0,800"),
        f"CANPKT{n}": ("10,50", "1,5", "10,51"),
        f"CANHEARTEN{n}": ("OFF", "NET", "COM"),
        f"CANHEARTTM{n}": ("30", "65535", "65536"),
        f"CANHEARTUSER{n}": (f"{RECORD},HEX", "0100000001AA00000000000000,HEX", "0102,HEX"),
    }
for n, port in {1: 20108, 2: 20001, 3: 20005}.items():
    SETTINGS |= {
        f"SOCKA{n}": (f"TCPS,0.0.0.0,{port}", "UDPC,plant.test,4000", "HTPC,plant.test,1"),
        f"SOCKB{n}": ("OFF", "TCPC,127.0.0.1,4000", "TCPS,127.0.0.1,4000"),
        f"SOCKPORTA{n}": (str(port), "4001", "0"),
        f"SOCKPORTB{n}": ("0", "4001", "x"),
        f"SOCKTON{n}": ("0", "60", "1.5"),
        f"REGEN{n}": ("OFF", "MAC", "ID"),
        f"REGTCP{n}": ("FIRST", "EVERY", "NEVER"),
        f"REGUSER{n}": ("www.usr.cn,ASCII", "0A0B,HEX", "0A0,HEX"),
    }
# Command: the form of its answer, and the error for a change.
FIXED = {
    "VER": (re.escape(__version__), 3),
    "MAC": ("0{12}", 5),
    "USERMAC": ("0{12}", 5),
    "WANN": (r"STATIC,127\.0\.0\.1,255\.0\.0\.0,0\.0\.0\.0", 5),
    "DNS": (r"[\da-f.:%\w]+", 5),
    "WEBU": (r"admin,\*+", 5),
    **dict.fromkeys(("REGCLOUD1", "REGCLOUD2", "REGCLOUD3"), ("OFF", 5)),
}


@pytest.fixture
def store(tmp_path):
    (tmp_path / "p.toml").write_text(PRESET, "utf-8")
    return Store(tmp_path / "p.toml")


@pytest.fixture
def at(store):
    def command(text, serial=False):
        answer = execute(text.encode(), Caller(serial, "127.0.0.1"), store, None).text.decode()
        assert answer[:2] == answer[-2:] == "\r\n"
        return answer[2:-2]

    return command


def saved(store):
    return store.check(store.read().text)


def test_no_command_is_left_out():
    assert SETTINGS.keys() | FIXED.keys() == COMMANDS.keys()


@pytest.mark.parametrize("name", SETTINGS)
def test_a_setting(at, store, name):
    first, good, bad = SETTINGS[name]
    store.path.write_text(SHORT_PRESET, "utf-8")
    assert at(f"AT+{name}") == f"+OK={first}"
    assert [at(f"AT+{name}={bad}"), at(f"AT+{name}={good},1,2,3,4,5")] == ["ERR4"] * 2
    assert store.read().text == SHORT_PRESET
    assert at(f"at+{name.lower()}={good}") == "+OK"
    assert at(f"AT+{name}") == f"+OK={good}"
    assert "# 打包时间 Packing time" in store.read().text
    if name != "WEBPORT":
        assert [at(f"AT+{name}={first}"), at(f"AT+{name}")] == ["+OK", f"+OK={first}"]


def test_flow_control_is_shown_and_only_nfc_ends_it(at, store):
    store.path.write_text(
        PRESET.replace('type = "serial"', 'type = "serial"\nflow_control = "RTS/CTS"'), "utf-8"
    )
    assert [at("AT+UART1=9600,8,1,NONE"), at("AT+UART1")] == ["+OK", "+OK=9600,8,1,NONE,RTS-CTS"]
    assert [at("AT+UART1=4800,8,1,NONE,RTS-CTS"), at("AT+UART1=4800,8,1,NONE,NFC")] == ["+OK", "+OK"]
    assert saved(store).ports["uart1"].flow_control == "none"


@pytest.mark.parametrize("name", FIXED)
def test_what_cannot_be_changed(at, store, name):
    form, code = FIXED[name]
    assert re.fullmatch(rf"\+OK={form}", at(f"AT+{name}"))
    assert (at(f"AT+{name}=a,b"), store.read().text) == (f"ERR{code}", PRESET)


@pytest.mark.parametrize("name", ["Z", "ENTM", "RELD", "CFGTF"])
def test_an_action(at, name):
    assert [at(f"AT+{name}"), at(f"AT+{name}=1")] == ["+OK", "ERR3"]


def test_error_codes(at, store):
    lines = ["HELLO", "AT+", "AT+MID=" + "x" * 300, "AT+MID=a\0b", "AT+NOPE", "AT+MID?"]
    assert [at(line) for line in lines] == ["ERR1"] * 4 + ["ERR2", "ERR3"]
    store.path.write_text("broken")
    assert [at("AT+MID=x"), at("AT+Z")] == ["ERR5"] * 2


def test_the_serial_port_may_set_the_login(at, store):
    assert at("AT+WEBU=chief,hunter2", serial=True) == "+OK"
    assert passwords.matches(saved(store).console.password_hash.reveal(), "hunter2")
    assert at("AT+WEBU", serial=True) == "+OK=chief,********"


def test_restoring_defaults_leaves_the_login_and_device_paths(at, store):
    at("AT+MID=first")
    assert [at("AT+RELD"), at("AT+MID")] == ["+OK", "+OK=USR-CANET200"]
    for line in ("AT+MID=second", "AT+CFGTF", "AT+MID=third", "AT+WEBU=chief,hunter2"):
        at(line, serial=True)
    store.save(store.read().text.replace("ttyUSB0", "ttyUSB9"), None)
    assert [at("AT+RELD"), at("AT+MID")] == ["+OK", "+OK=second"]
    assert (saved(store).console.user, saved(store).ports["uart1"].device) == ("chief", "/dev/ttyUSB9")


def test_relaying_switches_the_other_routes_as_on_the_box(at, store):
    before = saved(store).active_routes
    at("AT+CANTURNKING=ON")
    assert {name: r.one_way for name, r in saved(store).active_routes.items()} == {
        "uart1-a": True,
        "relay": False,
    }
    at("AT+CANTURNKING=OFF")
    assert saved(store).active_routes == before


def test_network_heartbeats_leave_only_by_clients(at, store):
    def senders():
        return {
            name for name, port in saved(store).ports.items() if port.heartbeat and port.heartbeat.enabled
        }

    for line, wanted in [
        ("CANHEARTEN1=NET", {"sockb2"}),
        ("CANHEARTTM1=7", {"sockb2"}),
        ("SOCKA2=UDPC,127.0.0.1,1", {"socka2", "sockb2"}),
        ("SOCKA2=UDPS,127.0.0.1,1", {"sockb2"}),
        ("CANHEARTEN1=OFF", set()),
        ("SOCKA2=TCPC,127.0.0.1,1", set()),
    ]:
        assert (at(f"AT+{line}"), senders()) == ("+OK", wanted)
    store.path.write_text(profile('socka1 uart1 mode = "raw"', socka1=SERVER, uart1=serial("/dev/ttyS0")))
    assert [at("AT+HEARTDIR1=NET"), at("AT+HEARTDIR1"), senders()] == ["+OK", "+OK=NET", set()]
    assert (at("AT+SOCKB1=TCPC,127.0.0.1,1"), senders()) == ("+OK", {"sockb1"})


def test_settings_reach_the_right_keys(at, store):
    for line in (
        "SOCKA2=TCPC,plant.test,1",
        "REGUSER2=hi,ASCII",
        "REGEN2=USER",
        "CANHEARTTM2=7",
        "CANHEARTEN2=CAN",
    ):
        assert at(f"AT+{line}") == "+OK"
    assert [at("AT+SOCKA3=UDPS,203.0.113.9,77"), at("AT+CAN1=125,LISTEN,STD_REJECT,1,2")] == ["+OK"] * 2
    ports = saved(store).ports
    assert (ports["socka2"].registration.data, ports["socka2"].registration.enabled) == (b"hi", True)
    assert (ports["can2"].heartbeat.interval_s, ports["can2"].heartbeat.enabled) == (7, True)
    assert (ports["can1"].bitrate, ports["can1"].listen_only, ports["can1"].filter.standard.reject) == (
        125000,
        True,
        (1, 2),
    )
    assert ports["socka3"].listen == ("0.0.0.0", 77)


@given(
    st.sampled_from(sorted(COMMANDS)),
    st.lists(st.sampled_from(["", "1", "ON", "TCPS", "HEX", "::1", "é"]), max_size=5),
)
def test_any_parameters_get_one_answer(name, parameters):
    exercise_at(f"AT+{name}={','.join(parameters)}".encode())
