"""A save never makes things worse."""

import json
import socket
from urllib.parse import quote

import pytest

from sgcan.profile import shipped
from tests.manage.console.site import basic
from tools.rig import SERVER, free_port, serial

BROKER = 'type = "mqtt", connect = "127.0.0.1:1", publish = "up", user = "me", enabled = false, password = '
JSON = basic() | {"Accept": "application/json"}


def put(web, change):
    settings = json.loads(web("GET", "/api/profile", None, JSON).text)
    change(settings)
    reply = web("PUT", "/api/profile", json.dumps(settings))
    return reply.status, json.loads(reply.text)


def refusal(gateway, web, change):
    """The key and the message of the one mistake, once it is clear that nothing has changed."""
    text, log = gateway.profile.read_text(), gateway.log
    status, answer = put(web, change)
    assert (status, gateway.profile.read_text(), gateway.log) == (400, text, log)
    (mistake,) = answer["mistakes"]
    return ".".join(mistake["key"]), mistake["message"]


def post(web, path, profile=None, **fields):
    parts = [f'name="{name}"\r\n\r\n{json.dumps(value)}' for name, value in fields.items()]
    parts += [f'name="profile"; filename="p"\r\n\r\n{profile}'] * (profile is not None)
    body = "".join(f"--b\r\nContent-Disposition: form-data; {part}\r\n" for part in parts) + "--b--\r\n"
    headers = {"Content-Type": "multipart/form-data; boundary=b", "If-Match": "*"}
    reply = web("POST", path, body if parts else None, basic() | (headers if parts else {"If-Match": "*"}))
    return reply.status, json.loads(reply.text)


def test_an_address_that_cannot_be_had_is_refused_at_its_key(console, keep):
    gateway, web = console()
    tcp, udp = keep(socket.create_server(("127.0.0.1", 0))), keep(socket.socket(type=socket.SOCK_DGRAM))
    udp.bind(("127.0.0.1", 0))
    theirs, their_udp = (f"127.0.0.1:{each.getsockname()[1]}" for each in (tcp, udp))
    client = {"type": "udp-client", "connect": "127.0.0.1:1", "bind": their_udp}
    for change, key, why in [
        (lambda s: s["ports"]["a"].update(listen=theirs), "ports.a.listen", "in use"),
        (lambda s: s["ports"]["a"].update(listen=web.address), "ports.a.listen", "in use"),
        (lambda s: s["ports"]["a"].update(listen=gateway.port("b")["place"]), "ports.a.listen", "in use"),
        (lambda s: s["ports"]["a"].update(type="udp-server", listen=their_udp), "ports.a.listen", "in use"),
        (lambda s: s["ports"].update(c=client), "ports.c.bind", "in use"),
        (lambda s: s["console"].update(listen=theirs), "console.listen", "in use"),
        (lambda s: s["console"].update(listen="203.0.113.9:8080"), "console.listen", "does not have"),
        (lambda s: s.update(at={"listen": their_udp}), "at.listen", "in use"),
    ]:
        found, message = refusal(gateway, web, change)
        assert found == key and why in message


def test_addresses_that_the_gateway_gives_up_may_be_taken(console, keep):
    one, two = free_port(), free_port()
    at = 'type = "tcp-server", listen = "127.0.0.1:{}"'.format
    gateway, web = console(a=at(one), b=at(two))
    found = refusal(gateway, web, lambda s: s["ports"]["a"].update(listen=f"localhost:{two}"))
    assert found == ("ports.a.listen", f'port "b" has 127.0.0.1:{two} too; choose another port number')
    keep(socket.create_server(("127.0.0.2", one)))
    assert "in use" in refusal(gateway, web, lambda s: s["ports"]["a"].update(listen=f"0.0.0.0:{one}"))[1]
    status, answer = put(web, lambda s: s["ports"].update(a=s["ports"]["b"], b=s["ports"]["a"]))
    assert (status, answer["down"], gateway.port("a")["place"]) == (200, {}, f"127.0.0.1:{two}")


def test_a_file_that_would_keep_something_down_is_refused_at_its_key(console):
    gateway, web = console()
    gateway.profile.with_name("junk.pem").write_text("junk")
    broker = {"type": "mqtt", "connect": "127.0.0.1:1", "publish": "up", "user": "me"}
    for change, key, why in [
        (lambda s: s["console"].update(tls={"cert": "none.pem"}), "console.tls.cert", "no file"),
        (
            lambda s: s["ports"]["a"].update(tls={"cert": "junk.pem", "key": "k"}),
            "ports.a.tls.key",
            "no file",
        ),
        (lambda s: s["ports"]["a"].update(tls={"cert": "junk.pem"}), "ports.a.tls.cert", "must be PEM"),
        (lambda s: s["ports"].update(m=broker | {"tls": {"ca": "none"}}), "ports.m.tls.ca", "no file"),
        (lambda s: s["ports"].update(m=broker | {"password": {"file": "p"}}), "ports.m.password", "No such"),
        (lambda s: s["console"].update(password_hash="$argon2 oops"), "console.password_hash", "not a hash"),
        (lambda s: s["ports"]["bus"].update(options={"oops": 1}), "ports.bus.options.oops", "no such option"),
    ]:
        found, message = refusal(gateway, web, change)
        assert found == key and why in message


def test_what_was_down_keeps_nobody_from_saving_and_the_answer_names_it(console, keep):
    theirs = keep(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
    _, web = console(a=SERVER.replace(":0", f":{theirs}"))
    status, answer = put(web, lambda s: s["ports"].update(line={"type": "serial", "device": "/dev/ttyNONE"}))
    assert (status, answer["warnings"]) == (200, ["port line is in no route"])
    assert "in use" in answer["down"]["a"] and "/dev/ttyNONE is not there" in answer["down"]["line"]


@pytest.mark.parametrize(
    "secret", ['"hunter2"', '{ text = "hunter2" }', '{ file = "pw" }', '{ env = "HOME" }']
)
def test_a_stored_secret_goes_nowhere_else(console, secret):
    gateway, web = console(m=BROKER + secret + ", tls = true")
    for keys in ({"connect": "127.0.0.1:2"}, {"tls": False}, {"tls": {"verify": False}}):
        key, message = refusal(gateway, web, lambda s, keys=keys: s["ports"]["m"].update(keys))
        assert key.startswith("ports.m.password") and "type it in" in message
    elsewhere = web("GET", "/api/profile").text.replace("127.0.0.1:1", "127.0.0.1:2")
    assert web("PUT", "/api/profile", elsewhere).status == 400
    assert put(web, lambda s: s["ports"]["m"].update(publish="other"))[0] == 200
    assert secret in gateway.profile.read_text()
    assert put(web, lambda s: s["ports"]["m"].update(connect="127.0.0.1:2", password="typed"))[0] == 200
    assert 'password = "typed"' in gateway.profile.read_text()


def test_a_preview_changes_nothing_and_confirms_no_guess(console):
    gateway, web = console(m=BROKER + '"hunter2"')
    text, shown = gateway.profile.read_text(), web("GET", "/api/profile").text
    right, wrong = (
        post(web, "/ui/save?preview", shown.replace('password = "********"', f'password = "{guess}"'))
        for guess in ("hunter2", "other")
    )
    assert right == wrong and "set anew" in str(right) and "hunter2" not in str(right)
    assert post(web, "/ui/save?preview", shown)[1]["changes"] == []
    assert gateway.profile.read_text() == text


def test_a_renamed_port_keeps_its_secret_its_paths_and_its_routes(console, tmp_path):
    gateway, web = console(m=BROKER + '"hunter2"', a=f'type = "pty", link = "{tmp_path}/tty"')
    text, settings = gateway.profile.read_text(), web("GET", "/api/profile", None, JSON).text
    names = {"ports": {"m": "my broker", "a": "b", "b": "a"}, "routes": {"a-bus": "first"}}
    assert post(web, "/ui/save", settings, names=names)[0] == 200
    assert gateway.route("first")["between"] == ["b", "bus"] and gateway.port("b")["type"] == "pty"
    assert f'ports."my broker" = {{ {BROKER}"hunter2" }}' in gateway.profile.read_text()
    assert gateway.profile.read_text().count("\n") == text.count("\n")


def test_an_import_takes_the_secrets_that_the_gateway_lacks(console):
    gateway, web = console()
    exported = f'ports.m = {{ {BROKER}"********" }}\n'
    status, answer = post(web, "/ui/save?keep=console", exported)
    assert (status, answer["needs_secrets"]) == (400, True)
    secrets = [[answer["mistakes"][0]["key"], "typed"]]
    assert post(web, "/ui/save?keep=console", exported, secrets=secrets)[0] == 200
    assert '"typed"' in gateway.profile.read_text() and "$argon2" in gateway.profile.read_text()


@pytest.mark.parametrize("mistake", ["[[[", "oops = 1"])
def test_a_file_with_a_mistake_is_exported_without_secrets_and_can_be_restored(console, mistake):
    gateway, web = console(m=BROKER + '"hunter2"')
    good, shown = gateway.profile.read_text(), web("GET", "/api/profile").text
    gateway.profile.write_text(f"{good}{mistake}\n")
    assert web("GET", "/ui/export").text == f"{shown}{mistake}\n"
    assert post(web, "/ui/restore")[0] == 200
    assert gateway.profile.read_text() == good


def test_a_profile_whose_dbc_file_is_gone_can_be_replaced(console):
    gateway, web = console()
    good, dbc = gateway.profile.read_text(), gateway.profile.with_name("gone.dbc")
    dbc.write_bytes(shipped.files()["preset:pack.dbc"].read_bytes())
    route = 'mode = "registers", dbc = "gone.dbc", read = [{ address = 0, can_id = 1 }]'
    assert gateway.reload(good.replace('mode = "frames"', route))
    dbc.unlink()
    assert post(web, "/ui/save", good)[0] == 200


def test_an_uploaded_dbc_file_replaces_none_and_stays_in_the_folder(console, tmp_path):
    gateway, web = console(line=serial("/dev/ttyNONE"))
    dbc = 'BO_ 1 M: 8 N\n SG_ {} : 0|8@1+ (1,0) [0|0] "V" N\n'.format

    def upload(name, text):
        return json.loads(web("POST", f"/ui/dbc?name={quote(name)}", text).text)

    def signals(name):
        return json.loads(web("POST", f"/ui/signals?dbc={quote(str(name))}").text)

    names = [upload("up.DBC", dbc(signal))["name"] for signal in "ABA"]
    assert names == ["up.dbc", "up-2.dbc", "up.dbc"]
    assert (
        signals("up-2.dbc")
        == {
            "signals": [["M.B", "V"]],
        }
        and signals("preset:pack.dbc")["signals"]
    )
    assert upload("../gateway.toml", dbc("A")) == {"name": "_gateway.toml.dbc"}
    assert "junk.dbc" in upload("junk.dbc", "junk")["error"] and not list(
        gateway.profile.parent.glob("*junk.dbc")
    )
    (tmp_path / "outside.dbc").write_text(dbc("A"))
    assert "in a remote edit" in signals(tmp_path / "outside.dbc")["error"]


def test_an_export_masks_a_secret_that_is_commented_out(console):
    gateway, web = console(m=BROKER + '"hunter2"')
    gateway.profile.write_text(gateway.profile.read_text() + "# password = 'older'\n# The password: ask\n")
    assert web("GET", "/ui/export").text.endswith('# password = "********"\n# The password: ask\n')
    gateway.profile.with_suffix(".toml.defaults").write_text(gateway.profile.read_text())
    assert post(web, "/ui/restore?preview")[1]["changes"] == []
