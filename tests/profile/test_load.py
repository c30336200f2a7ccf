import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgcan import ProfileError, load_profile, parse_profile
from sgcan.profile import describe, shipped
from tools.exercise import exercise_profile
from tools.rig import SERVER, VIRTUAL, client, profile, pty, serial

PRESETS = shipped.presets()
BASE = PRESETS["sg-transparent"]


def changed(key, value, text=BASE):
    lines = [f"{key} = {value}" if line.startswith(f"{key} =") else line for line in text.split("\n")]
    assert lines != text.split("\n")
    return "\n".join(lines)


def mistakes(text):
    with pytest.raises(ProfileError) as caught:
        parse_profile(text)
    return str(caught.value)


@pytest.mark.parametrize("name", PRESETS)
@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
        lambda text: text.encode("utf-16-le"),
        lambda text: text.replace("\n", "\r\n").encode("gbk"),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: b"# M\xfcller \xff\n" + text.encode(),
    ],
)
def test_however_a_preset_is_saved(tmp_path, name, save):
    (tmp_path / "p.toml").write_bytes(save(PRESETS[name]))
    assert load_profile(tmp_path / "p.toml").settings() == parse_profile(PRESETS[name]).settings()


@pytest.mark.parametrize(
    ("key", "plain", "spellings"),
    [
        ("bitrate", "500000", ['"500K"', '"500 kbps"', '"0.5M"', '"500,000"', '"500 kbit/s"', '"５００Ｋ"']),
        ("baudrate", "9600", ['"9600"', '"9.6k"', '"9600 baud"']),
        ("parity", '"even"', ['"Even"', '"E"', '"偶校验"']),
        ("can_id", "0x123", ['"0x123"', '"123h"', '"00 00 01 23"', "291"]),
        ("mode", "'transparent'", ['"透明传输"', '"Transparent"']),
        ("frame_type", '"extended"', ['"扩展帧"', '"EXT"']),
    ],
)
def test_however_a_value_is_typed(key, plain, spellings):
    wanted = parse_profile(changed(key, plain)).settings()
    assert [parse_profile(changed(key, text)).settings() for text in spellings] == [wanted] * len(spellings)


@pytest.mark.parametrize(
    ("key", "value", "remedy"),
    [
        ("can_id", '"1234"', "0x1234 for hex"),
        ("can_id", "0x800", "extended"),
        ("can_id", "true", "0x123"),
        ("bitrate", "250", '"250K"'),
        ("bitrate", "250K", "in quotes"),
        ("baudrate", '"19.200"', "9600"),
        ("parity", '"evn"', '"even"'),
        ("parity", "“even”", "curly"),
        ("data_bits", "9", "at most 8"),
        ("stop_bits", "3", "1 or 2"),
        ("frame_gap_bytes", "0", "at least 1"),
        ("frame_gap_bytes", "nan", "plain number"),
        ("mode", '"transprent"', '"transparent"'),
        ("between", '["line", "buss"]', '"bus"'),
        ("between", '["line"]', "[first, second]"),
        ("interface", '"socketcn"', '"socketcan"'),
        ("filter", "{ standard = { acept = [1, 2] } }", '"accept"'),
        ("filter", "{ standard = { accept = [2, 1] } }", "low ID first"),
        ("filter", '{ code = "00 00 00 00" }', "`mask`"),
        ("version", "2", "upgrade sgcan"),
    ],
)
def test_a_mistake_has_its_line_key_and_remedy(key, value, remedy):
    text = changed(key, value)
    line = text.split("\n").index(f"{key} = {value}") + 1
    (message,) = mistakes(text).split("\n")
    assert message.startswith(f"profile:{line}: ")
    assert key in message.split(": ")[1]
    assert remedy in message


def test_values_read_as_gbk_are_noted(tmp_path, caplog):
    (tmp_path / "p.toml").write_bytes(changed("frame_type", '"扩展帧"').encode("gbk"))
    assert load_profile(tmp_path / "p.toml").routes["box"].frame_type == "extended"
    assert "read as GBK" in caplog.text


def test_every_mistake_is_given_at_once():
    text = BASE.replace("baudrate", "baudrat").replace('"bus"]', '"bs"]') + "id_offset = 2\n"
    first, second, third = mistakes(text).split("\n")
    assert 'ports.line.baudrat: unknown key; did you mean "baudrate"?' in first
    assert 'no port "bs"' in second
    assert 'mode "transparent" does not use this key' in third


MODBUS, RELAY = 'mode = "modbus"', 'mode = "relay"'
BUSES = {name: VIRTUAL.replace("bus", name) for name in "abc"}
MQTT = 'type = "mqtt", connect = "localhost:1883", publish = "a/up"'


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("", "no port"),
        (profile('a b mode = "raw"', a=SERVER, b=VIRTUAL), "use transparent"),
        (profile('b a mode = "modbus-tcp"', a=SERVER, b=VIRTUAL), "tcp-server port first"),
        (profile('a b mode = "modbus-tcp", first_counter = 1', a=SERVER, b=pty("x")), "no CAN port"),
        (profile('a b mode = "modbus-tcp", one_way = true', a=SERVER, b=VIRTUAL), "must come back"),
        (profile(f"a b {MODBUS}", a=pty("x"), b=VIRTUAL + ", loopback = true"), "must not hear itself"),
        (profile([f"a b {MODBUS}", 'a c mode = "raw"'], a=pty("x"), b=VIRTUAL, c=SERVER), "in no other"),
        (profile([f"a b {RELAY}", f"b c {RELAY}", f"c a {RELAY}"], **BUSES), "loop"),
        (profile(f"a b {RELAY}", a=VIRTUAL, b=VIRTUAL), "loop"),
        (profile(a=serial("x"), b=serial("x")), "has it too"),
        (profile(a=VIRTUAL + ', bitrate = 5000, btr = "00 1C"'), "remove one"),
        (profile(a=VIRTUAL + ', heartbeat = { text = "hello" }'), "13-byte"),
        (profile(a=SERVER + ", tls = true"), "needs a certificate"),
        (profile(a=SERVER + ', registration = { text = "x" }'), "does not use this key"),
        (profile(a=client("192.168.000.010:1")), "leading zeros"),
        (profile(a=client("localhost:1") + f', registration = {{ text = "{"x" * 41}" }}'), "1 to 40"),
        (profile(a=MQTT + ', subscribe = "a/#"'), "hear itself"),
        (profile(a=SERVER, extra='[console]\nlisten = "0.0.0.0:80"'), "sgcan passwd"),
        (profile(a=SERVER, extra='[console]\npassword_hash = "plain"'), "not a hash"),
        (profile(a=SERVER, extra='[probe]\nlisten = "127.0.0.1:0"\nport = "a"'), "udp-client"),
        ("a = " + "[" * 100_000, "nested"),
        ("a" + ".a" * 100_000 + " = 1", "nested"),
        ("#" * 1_000_001, "1 MB"),
    ],
    ids=range(23),
)
def test_refusals(text, remedy):
    assert remedy in mistakes(text)


def test_a_mistake_cannot_forge_a_line_or_show_a_secret():
    text = mistakes(
        profile(a=MQTT + ', "x\\n\\u001b[2J" = 1, user = "u", password = ["hunter2"], pasword = "hunter2"')
    )
    assert "\x1b" not in text and "hunter2" not in text
    assert all(line.startswith("profile:1: ") for line in text.split("\n"))


def test_secrets_are_masked():
    text = profile(
        a=MQTT + ', user = "u", password = "hunter2"', b=VIRTUAL + ', options = { password = "hunter2" }'
    )
    loaded = parse_profile(text)
    assert "hunter2" not in str(loaded.settings()) + str(loaded.as_written()) + repr(loaded.ports["a"])


def test_warnings():
    def warnings(text):
        return " ".join(describe.warnings(parse_profile(text)))

    assert "so it uses 2" in warnings(changed("stop_bits", 1.5))
    narrow = PRESETS["sg-modbus"].replace("# filter =", "filter =")
    assert "standard 0x100" in warnings(narrow.replace("0x0F7", "0x1F7"))
    assert "extended 0x0" in warnings(narrow.replace('extended = "none"', 'extended = "all"'))
    assert [warnings(text) for text in (narrow, *PRESETS.values())] == [""] * (len(PRESETS) + 1)


@given(st.sampled_from(sorted(PRESETS)), st.integers(0, 3000), st.integers(0, 20), st.binary(max_size=8))
def test_any_damage_gives_a_profile_or_a_clear_error(name, at, length, junk):
    raw = PRESETS[name].encode()
    exercise_profile(raw[: at % len(raw)] + junk + raw[at % len(raw) + length :])


@pytest.mark.parametrize(
    ("second", "warns"),
    [
        ('bitrate = "250K"', True),
        ('bitrate = "500K", listen_only = true', True),
        ('btr = "00 1C"', False),
        ("listen_only = true", False),
    ],
)
def test_two_ports_that_set_one_controller(second, warns):
    bus = 'type = "can", channel = "can0", '
    found = describe.warnings(parse_profile(profile(a=bus + 'bitrate = "500K"', b=bus + second)))
    assert any("port b: port a has the same channel" in text for text in found) == warns


@pytest.mark.parametrize("naming", ['usb_socket = "1-2"', "device = 1"])
def test_two_adapters_of_a_kind_are_two_buses(naming):
    bus = 'type = "can", interface = "canalystii", channel = 0, bitrate = '
    second = f'{bus}"500K", options = {{ {naming} }}'
    assert not list(describe.warnings(parse_profile(profile(f"a b {RELAY}", a=bus + '"250K"', b=second))))
