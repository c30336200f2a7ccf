"""No AT command weakens a guard that it cannot express."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sgcan.manage.at.draft import Caller
from sgcan.manage.at.interpreter import execute
from sgcan.profile import shipped
from sgcan.profile.model import PRIVATE_NETWORKS
from sgcan.profile.store import Store
from tools.rig import SERVER, VIRTUAL, client, profile, serial

GUARDED = SERVER + ', allow = ["127.0.0.0/30"], max_clients = 1, when_full = "drop-oldest"'
DEVICES = {"uart1": serial("/dev/ttyS0"), "can1": VIRTUAL, "can2": VIRTUAL.replace("bus", "other")}
UP = ['uart1 socka1 mode = "raw", one_way = true', 'can1 socka2 mode = "frames", one_way = true']
OPEN = ['socka1 uart1 mode = "raw"', 'socka2 can1 mode = "frames"']
OFF = client("127.0.0.1:1") + ", enabled = false"
TLS = SERVER + ', tls = { cert = "server.pem" }'


def site(routes=UP, extra="", **ports):
    return profile(routes, extra, **DEVICES | {"socka1": GUARDED, "socka2": SERVER} | ports)


class Box:
    def __init__(self, folder, text, defaults=None):
        self.store = Store(folder / "p.toml")
        self.store.path.write_text(text)
        if defaults:
            (folder / "p.toml.defaults").write_text(defaults)

    def __call__(self, *lines):
        answers = [
            execute(f"AT+{line}".encode(), Caller(False, "127.0.0.1"), self.store, None) for line in lines
        ]
        self.why = answers[-1].why_refused
        return " ".join(answer.text.decode().strip() for answer in answers)

    @property
    def saved(self):
        return self.store.check(self.store.read().text)

    @property
    def ways(self):
        """Each (from, to) along which data can go."""
        routes = self.saved.active_routes.values()
        return {route.between for route in routes} | {r.between[::-1] for r in routes if not r.one_way}


@pytest.mark.parametrize("between", ["can1 socka2", "socka2 can1"])
def test_a_new_socket_gets_the_direction_and_filter_of_the_one_beside_it(tmp_path, between):
    route = f'{between} mode = "frames", one_way = true, filter = {{ extended = "none" }}'
    box = Box(tmp_path, site(['uart1 can1 mode = "frames"', route]))
    assert box("SOCKB2=TCPC,127.0.0.1,1") == "+OK"
    new = box.saved.routes["can1-sockb2"]
    assert (new.between, new.one_way) == (tuple(between.replace("socka", "sockb").split()), True)
    assert new.filter.extended == "none"


@pytest.mark.parametrize(
    ("text", "line", "guard"),
    [
        (site(socka1=TLS), "SOCKA1=TCPC,127.0.0.1,1", "`tls` of socka1"),
        (site(socka1=TLS), "SOCKB1=TCPC,127.0.0.1,1", "`tls` of socka1"),
        (site(), "SOCKA1=TCPC,127.0.0.9,1", "`allow` of socka1"),
        (site(), "SOCKB1=UDPC,anywhere.test,1", "`allow` of socka1"),
        (site('socka2 can1 mode = "modbus-tcp", read_only = true'), "SOCKB2=TCPC,127.0.0.1,1", "`read_only`"),
        (site(), "CAN2U=CAN1", "`one_way`"),
        (site(), "CAN2U=CAN2", "another way into uart1"),
        (site([UP[1], 'uart1 can2 mode = "frames"']), "CAN2U=CAN1", "another way into can1"),
        (site(), "CANTURNKING=ON", "another way into can1"),
        (site([*UP, 'sockb2 can1 mode = "frames"'], sockb2=OFF), "SOCKB2=TCPC,127.0.0.1,1", "way into can1"),
        (site(socka1=TLS, sockb1=OFF), "SOCKB1=TCPC,127.0.0.1,1", "`tls` of socka1"),
        (site(sockb1=OFF), "SOCKB1=TCPC,127.0.0.9,1", "`allow` of socka1"),
        (site(sockb1=client("127.0.0.1:1")), "SOCKB1=TCPC,127.0.0.9,1", "`allow` of socka1"),
        (
            site(can1=VIRTUAL + ', filter = { code = "00 00 00 05", mask = "00 00 07 FF" }'),
            "CAN1=250,NORMAL,NONE",
            "the filter of can1",
        ),
    ],
    ids=range(14),
)
def test_what_cannot_keep_a_guard_is_refused(tmp_path, text, line, guard):
    box = Box(tmp_path, text)
    assert (box(line), box.store.read().text) == ("ERR5", text)
    assert guard in box.why


def test_what_the_profile_has_opened_can_still_be_changed(tmp_path):
    routes = [*UP, 'sockb1 uart1 mode = "raw"']
    box = Box(
        tmp_path, site(routes, socka1=GUARDED + ', tls = { cert = "a" }', sockb1=client("plant.test:1"))
    )
    assert box("SOCKB1=TCPC,other.test,2") == "+OK"


def test_a_server_that_was_a_client_has_its_guards_again(tmp_path):
    box = Box(tmp_path, site(socka1=GUARDED.replace(":0", ":7")))
    before = box.saved
    assert box("SOCKA1=TCPC,127.0.0.1,1", "SOCKA1=UDPS,203.0.113.9,7") == "+OK +OK"
    assert (box.saved.ports["socka1"].allow, box.saved.ports["socka1"].address) == (
        before.ports["socka1"].allow,
        "127.0.0.1:7",
    )
    assert box("SOCKA1=UDPC,127.0.0.1,1", "SOCKA1=TCPS,203.0.113.9,7") == "+OK +OK"
    assert box.saved.ports == before.ports


def test_relaying_undoes_only_what_it_did(tmp_path):
    routes = [
        UP[0],
        'socka2 can1 mode = "frames", one_way = true',
        'can1 uart1 mode = "frames"',
        'sockb1 uart1 mode = "raw", one_way = true',
        'socka3 can2 mode = "frames", enabled = false',
        'lan uart1 mode = "raw"',
    ]
    box = Box(tmp_path, site(routes, sockb1=SERVER, socka3=SERVER, lan=SERVER))
    before = box.ways
    assert box("CANTURNKING=ON") == "+OK"
    assert box.ways == {("can1", "can2"), ("can2", "can1"), ("sockb1", "uart1"), ("lan", "uart1")}
    assert box("SOCKB2=TCPC,127.0.0.1,1", "CANTURNKING=OFF") == "+OK +OK"
    assert box.ways == before | {("sockb2", "can1")}


def test_a_relay_with_no_record_leaves_one_way_alone(tmp_path):
    box = Box(tmp_path, site([UP[0], OPEN[1] + ", enabled = false", 'can1 can2 mode = "relay"']))
    assert box("CANTURNKING=OFF") == "+OK"
    assert box.ways == {("uart1", "socka1"), ("socka2", "can1"), ("can1", "socka2")}


def test_can_to_serial_keeps_its_direction(tmp_path):
    box = Box(tmp_path, site('can1 uart1 mode = "frames", one_way = true'))
    assert (box("CAN2U=OFF", "CAN2U=CAN2"), box.ways) == ("+OK +OK", {("can2", "uart1")})


def test_restoring_defaults_keeps_the_guards_that_came_later(tmp_path):
    at = 'at = { listen = "%s", allow = ["%s"] }\ngateway.name = "%s"'
    defaults = site(OPEN, at % ("0.0.0.0:1", "0.0.0.0/0", "first"), socka1=SERVER)
    box = Box(tmp_path, site(UP, at % ("127.0.0.1:1", "127.0.0.1", "second"), socka2=TLS), defaults)
    before, ways = box.saved, box.ways
    assert box("SOCKA1=TCPC,127.0.0.1,1", "RELD", "MID") == "+OK +OK +OK=first"
    assert (box.saved.ports, box.saved.at, box.ways) == (before.ports, before.at, ways)


@pytest.mark.parametrize("line", [OPEN[0], UP[0]])
def test_restoring_defaults_ends_relaying(tmp_path, line):
    box = Box(tmp_path, site([line, OPEN[1]]))
    before = box.saved
    assert (box("CANTURNKING=ON", "RELD"), box.saved) == ("+OK +OK", before)


@pytest.mark.parametrize(
    ("defaults", "why"),
    [
        (site(socka1='type = "udp-client", connect = "127.0.0.1:1"'), "`allow` of socka1"),
        (profile(lan=SERVER), "`allow` of socka1"),
        (site([*UP, 'lan can1 mode = "frames"'], lan=SERVER), "`one_way` of route can1-socka2"),
        (site(line=serial("spy:///dev/null?file=/victim")), "in a remote edit"),
    ],
    ids=range(4),
)
def test_defaults_that_cannot_take_a_guard_are_not_restored(tmp_path, defaults, why):
    box = Box(tmp_path, site(), defaults)
    assert (box("RELD"), box.store.read().text) == ("ERR5", site())
    assert why in box.why


LINES = [f"SOCK{socket}={kind},127.0.0.1,7" for socket in ("A1", "B1", "B2") for kind in ("TCPC", "UDPC")]
LINES += [f"SOCKA1={kind},0.0.0.0,7" for kind in ("TCPS", "UDPS")]
LINES += ["SOCKA1=OFF", "CANTURNKING=ON", "CANTURNKING=OFF", "CAN2U=ON", "CAN2U=CAN2", "RELD", "CFGTF"]


@pytest.mark.parametrize("sequences", [15, pytest.param(200, marks=pytest.mark.slow)])
def test_no_sequence_of_commands_opens_a_way_in(tmp_path_factory, sequences):
    @settings(max_examples=sequences)
    @given(st.lists(st.sampled_from(LINES), min_size=2, max_size=6))
    def check(lines):
        assert_opens_no_way_in(tmp_path_factory.mktemp("box"), lines)

    check()


def assert_opens_no_way_in(folder, lines):
    box = Box(folder, site(), defaults=site(OPEN, socka1=SERVER))
    before = box.saved.ports["socka1"]
    for line in lines:
        box(line)
        assert not [way for way in box.ways if way[1] in ("uart1", "can1")]
    assert box("SOCKA1=TCPS,0.0.0.0,7") == "+OK"
    after = box.saved.ports["socka1"]
    assert (after.allow, after.max_clients, after.when_full) == (before.allow, 1, "drop-oldest")


def test_the_presets_allow_lets_a_socket_call_any_host_and_is_never_lost(tmp_path):
    box = Box(tmp_path, shipped.presets()["usr-canet200"])
    before = box.saved
    assert box("SOCKA2=TCPC,cloud.test,1", "SOCKB2=UDPC,203.0.113.9,1", "SOCKA3=UDPS,::,7") == "+OK +OK +OK"
    assert box.saved.ports["socka3"].allow == PRIVATE_NETWORKS
    assert (box("RELD"), box.saved) == ("+OK", before)


@pytest.mark.parametrize("socket", ["A2", "A3"], ids=["a client", "a new socket"])
def test_a_server_that_a_command_makes_is_private(tmp_path, socket):
    box = Box(tmp_path, site(OPEN, socka2=client("127.0.0.1:1")))
    before = box.saved
    assert box(f"SOCK{socket}=TCPS,0.0.0.0,7") == "+OK"
    assert box.saved.ports[f"sock{socket.lower()}"].allow == PRIVATE_NETWORKS
    assert (box("RELD"), box.saved) == ("+OK", before)


def test_restoring_defaults_keeps_who_may_probe(tmp_path):
    text = site(OPEN, '[probe]\nlisten = "0.0.0.0:1"\nport = "socka2"', socka2=client("127.0.0.1:1", "udp"))
    box = Box(tmp_path, text + 'allow = ["10.0.0.5"]', defaults=text)
    before = box.saved
    assert (box("RELD"), box.saved) == ("+OK", before)


def test_no_command_sends_a_brokers_password_elsewhere(tmp_path):
    broker = 'type = "mqtt", connect = "127.0.0.1:1", publish = "up", user = "me", password = { env = "P" }'
    text = site(OPEN, socka1=broker)
    box = Box(tmp_path, text, defaults=text.replace("127.0.0.1:1", "127.0.0.1:2"))
    assert box("SOCKA1=TCPC,127.0.0.1,2", "RELD") == "ERR5 ERR5"
    assert "another server" in box.why and box.store.read().text == text


def test_no_command_gives_an_address_to_two(tmp_path):
    box = Box(tmp_path, site(OPEN, "[console]"))
    assert box("SOCKA2=TCPS,0.0.0.0,8080") == "ERR4" and "[console] has" in box.why


def test_no_command_takes_an_address_that_another_program_has(tmp_path, run):
    theirs = run(profile(lan=SERVER)).port("lan")["place"].partition(":")[2]
    box = Box(tmp_path, site(OPEN, "[console]"))
    assert box(f"WEBPORT={theirs}", f"SOCKPORTA2={theirs}") == "ERR4 ERR4" and "in use" in box.why
