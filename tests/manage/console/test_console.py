import asyncio
import json
import os
import select
import socket
import ssl
import urllib.request

import pytest
from prometheus_client.parser import text_string_to_metric_families

from sgcan.contract.drops import Reason
from sgcan.manage.console import deadlines, server, traffic
from tests.manage.console.site import HASH, ROUTES, Web, basic, site
from tests.recording import made
from tools.rig import SERVER, VIRTUAL, connect, free_port, profile, records, serial, wait_for


def test_health_status_and_metrics(console, device):
    line = device(plugged=False)
    gateway, web = console(locked=False, **{'"odd\\"<b>"': serial(line)})
    assert web("GET", "/healthz").status == 503
    line.plug()
    wait_for(lambda: web("GET", "/healthz").status == 200)
    gateway.client("b").send(records("001#01"))
    wait_for(lambda: json.loads(web("GET", "/api/status").text)["ports"]["a"]["drops"] == {"no-peer": 1})
    families = text_string_to_metric_families(web("GET", "/metrics").text)
    samples = {(s.name, *sorted(s.labels.values())): s.value for family in families for s in family.samples}
    assert all(name.startswith("sgcan_") for name, *_ in samples)
    assert samples["sgcan_drops_total", "a", "no-peer", "port"] == 1
    assert (
        samples["sgcan_port_up", 'odd"<b>', "serial"] == samples["sgcan_port_frames_total", "bus", "tx"] == 1
    )


def test_a_signal_is_in_the_metrics_only_while_it_has_a_value(console, device):
    scale = device()
    gateway, web = console(locked=False, line=serial(scale))
    keys = 'port = "line"\nprotocol = "text"\npatterns = ["W {w} {state:text}"]\nstale_ms = 60000'
    assert gateway.reload(f"{gateway.profile.read_text()}\n[sources.scale]\n{keys}")

    def samples():
        families = text_string_to_metric_families(web("GET", "/metrics").text)
        found = (s for family in families for s in family.samples if s.labels.get("source") == "scale")
        return {(s.name.removeprefix("sgcan_signal_"), s.labels["signal"]): s.value for s in found}

    assert samples() == {("valid", "w"): 0, ("valid", "state"): 0}
    scale.send(b"W 1.5 ST\n")
    wait_for(lambda: samples().get(("value", "w")) == 1.5)
    (row,) = json.loads(web("GET", "/api/signals?most=1").text)["scale"]["signals"]
    assert (row["value"], web("GET", "/api/signals?most=x").status) == (1.5, 400)
    scale.send(b"OL\n")
    wait_for(lambda: ("value", "w") not in samples())
    assert samples()["valid", "w"] == 0 and 'kind="source"' in web("GET", "/metrics").text


def test_the_pages_get_history_devices_and_remedies(console, sgcan):
    gateway, web = console(locked=False, plotted=SERVER)  # The other ports have a past from other tests.

    def rates():
        ports = json.loads(web("GET", "/ui/history?seconds=300").text)["ports"]
        return ports["plotted"][0] if "plotted" in ports else []

    wait_for(rates)  # A new port's first rate is of only a part of a second.
    gateway.client("plotted").send(bytes(500))
    wait_for(lambda: round(sum(rates())) == 500)
    assert web("GET", "/ui/history?seconds=-1").status == 400
    listed = json.loads(sgcan("devices", "--json").stdout)
    assert json.loads(web("GET", "/ui/devices").text)["serial"] == listed["serial"]
    advice = json.loads(web("GET", "/ui/setup").text)["advice"]
    assert advice.keys() == set(Reason)
    assert all(texts["remedy"] and "](" not in texts["remedy"] for texts in advice.values())  # No Markdown.
    assert all(not texts[key].isascii() for texts in advice.values() for key in ("what_zh", "remedy_zh"))


def test_without_a_password_it_is_read_only_and_local(console):
    _, web = console(locked=False)
    page, text = web("GET", "/"), web("GET", "/api/profile").text
    assert page.status == 200 and "default-src 'none'" in page.headers["Content-Security-Policy"]
    assert {
        web(method, path, text).status for method, path in [("PUT", "/api/profile"), ("POST", "/ui/send")]
    } == {403}
    for host, status in [
        ("localhost:1", 200),
        ("[::1]", 200),
        ("evil.test", 403),
        ("127.0.0.1.evil.test", 403),
    ]:
        assert web("GET", "/api/status", headers={"Host": host}).status == status
    assert web("GET", "/static/..%2Fserver.py").status == 404


def test_passwd_locks_all_but_healthz(own_console, sgcan):
    gateway, web = own_console(locked=False)
    gateway.profile.write_text(
        gateway.profile.read_text().replace(
            'listen = "127.0.0.1:0"\n', f'listen = "127.0.0.1:{free_port()}"\n'
        )
    )
    sgcan("passwd", gateway.profile, stdin="pässword\n")
    saved = gateway.profile.read_text()
    assert "$argon2id$" in saved and "pässword" not in saved and "# A comment" in saved
    assert gateway.reload()
    assert web("GET", "/healthz").status == 200
    for path in ("/", "/static/app.js", "/metrics", "/api/status", "/api/profile", "/ui/setup"):
        refused, served = web("GET", path), web("GET", path, headers=basic())
        assert (refused.status, served.status) == (401, 200)
        assert "Basic" in refused.headers["WWW-Authenticate"] and "argon2" not in served.text
    assert "argon2" not in gateway.log + sgcan("check", "--json", gateway.profile).stdout


def test_logins_are_rate_limited(own_console):
    _, web = own_console()
    tries = [basic(), basic(user="root")] + [basic(password=str(n)) for n in range(5)] + [basic()]
    assert [web("GET", "/metrics", headers=headers).status for headers in tries] == [200] + [401] * 5 + [
        429
    ] * 2
    assert web("GET", "/healthz", headers={}).status == 200


def test_a_session_and_requests_from_other_sites(console):
    gateway, web = console()
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    cookie = web("POST", "/login", "user=admin&password=p%C3%A4ssword", form).headers["Set-Cookie"]
    assert "HttpOnly" in cookie and "SameSite=Strict" in cookie
    session, node = {"Cookie": cookie.split(";")[0]}, gateway.client("b")
    page = session | {"X-Requested-With": "x"}
    for headers in (
        session,
        page | {"Origin": "http://evil.test"},
        basic() | {"Sec-Fetch-Site": "same-site"},
    ):
        assert web("POST", "/ui/send", '{"port": "bus", "data": "666#"}', headers).status == 403
    assert web("POST", "/ui/send", '{"port": "bus", "data": "nonsense"}', page).status == 400
    assert web("POST", "/ui/send", '{"port": "bus", "data": "123#01"}', page).status == 200
    assert node.frames(1) == ["123#01"]
    web("POST", "/ui/logout", None, page)
    assert web("GET", "/api/status", headers=session).status == 401


FORM, PARTS = "application/x-www-form-urlencoded", "multipart/form-data; boundary=b"


def test_a_request_that_cannot_be_read_gets_400_and_leaves_the_log_alone(console):
    gateway, web = console()
    before = gateway.log
    for path, headers, body in [
        ("/login", {"Content-Type": FORM}, "user=admin&password=pässword".encode("latin-1")),
        ("/login", {"Content-Type": FORM + "; charset=nonsense"}, b"user=admin"),
        ("/login", {"Content-Type": FORM + "; charset=hex"}, b"user=admin"),
        ("/login", {"Content-Type": "multipart/form-data"}, b"--b--"),
        ("/login", {"Content-Type": PARTS}, b"--b\r\nContent-Disposition: \x1b[2J\r\n\r\nx\r\n--b--\r\n"),
        ("/login", {"Content-Type": PARTS}, b"--b\r\n\x1b[2J\r\n\r\nx\r\n--b--\r\n"),
        ("/login", {"Content-Type": FORM, "Content-Encoding": "gzip"}, b"not gzip"),
        ("/ui/send", {"Content-Type": "application/json; charset=nonsense"} | basic(), b"{}"),
    ]:
        assert web("POST", path, body, headers).status == 400, (headers, body)
    assert web("PUT", "/api/profile", b"not gzip", basic() | {"Content-Encoding": "gzip"}).status == 400
    assert web("GET", "/api/status").status == 200
    assert gateway.log == before


def test_the_scheme_may_be_written_in_any_case(console):
    _, web = console()
    for scheme in ("BASIC", "basic", "bAsIc "):
        headers = {"Authorization": basic()["Authorization"].replace("Basic", scheme)}
        assert web("GET", "/api/status", headers=headers).status == 200


def test_traffic_is_fetched_in_pieces_and_says_what_was_missed(console):
    gateway, web = console()
    node = gateway.client("b")

    def fetch(after):
        return json.loads(web("GET", f"/ui/traffic?watch={after['watch']}&count={after['count']}").text)

    start = fetch({"watch": "", "count": ""})
    node.send(records("123#01"))
    first = wait_for(lambda: (found := fetch(start))["count"] >= start["count"] + 3 and found)
    assert [row["text"] for row in first["rows"] if row.get("can")] == ["123#01"]
    assert fetch(first)["rows"] == []
    for _ in range(2 * traffic.KEPT // 1000):
        node.send(records("123#01") * 1000)
    last = wait_for(lambda: (found := fetch(first))["count"] > first["count"] + 3000 and found)
    assert sum(row.get("skipped", 1) for row in last["rows"]) == last["count"] - first["count"]


def test_a_page_gets_the_login_page_and_its_reason_and_never_the_browsers_box(console):
    _, web = console()
    cookie = {"Cookie": f"sgcan-{web.address.partition(':')[2]}=from-before"}
    assert "has restarted" in web("GET", "/", headers={"Accept": "text/html"} | cookie).text
    for path in ("/static/app.js", "/ui/traffic"):
        refused = web("GET", path, headers={"Referer": f"http://{web.address}/"})
        assert (refused.status, refused.headers["WWW-Authenticate"]) == (401, None)


def test_a_test_frame_is_sent_as_meant_or_refused(console, device):
    silent = VIRTUAL.replace("bus", "other") + ", listen_only = true"
    gateway, web = console(silent=silent, line=serial(device(plugged=False)))
    node = gateway.client("b")

    def send(port, data, **more):
        return json.loads(web("POST", "/ui/send", json.dumps({"port": port, "data": data} | more)).text)

    assert "8" in send("bus", "1233#0102")["error"]
    assert "too long" in send("bus", "666#", until=0)["error"]
    assert send("silent", "123#01")["reason"] == "listen-only"
    assert "is not there" in send("line", "01")["error"] and "nobody" in send("a", "01")["error"]
    assert send("bus", "0x123 # 01 02") == {"sent": "123#0102", "extended": False}
    assert node.frames(1) == ["123#0102"]


def test_a_request_that_never_finishes_is_closed(run, keep, monkeypatch):
    gateway, now = run(profile(ROUTES[1], b=SERVER, bus=VIRTUAL)), [0]
    monkeypatch.setattr(deadlines, "monotonic", lambda: now[0])
    monkeypatch.setattr(deadlines, "CHECK_S", 0.01)
    listener = socket.create_server(("127.0.0.1", 0))
    address = f"127.0.0.1:{listener.getsockname()[1]}"
    (control,) = gateway.runtime.glob("*.sock")
    config = {"fd": listener.detach(), "control": control, "profile": None, "tls": {}}
    login = f"POST /login HTTP/1.1\r\nHost: x\r\nContent-Type: {FORM}\r\n"
    starts = [
        "",
        login,
        login + "Content-Length: 99\r\n\r\nuser",
        login + "Transfer-Encoding: chunked\r\n\r\n",
    ]

    def be_the_clients():
        clients = [keep(connect(address)) for _ in starts]
        for client, start in zip(clients, starts, strict=True):
            client.send(start.encode())

        def all_closed_later():
            now[0] += deadlines.REQUEST_S + 1
            return len(select.select([client.handle for client in clients], [], [], 0)[0]) == len(clients)

        wait_for(all_closed_later)
        assert [client.some() for client in clients] == [b""] * len(starts)

    async def serve():
        async with server.serving(config | {"user": "admin", "hash": HASH}):
            await asyncio.to_thread(be_the_clients)

    asyncio.run(serve())


@pytest.mark.parametrize("kind", ["application/toml", "application/json"])
def test_changing_the_profile(console, kind):
    gateway, web = console()
    before, sender, node = gateway.profile.read_text(), gateway.client("a"), gateway.client("b")
    web.headers |= {"Accept": kind, "Content-Type": kind}
    text = web("GET", "/api/profile").text
    old = "0x213" if "toml" in kind else "531"
    refused = web("PUT", "/api/profile", text.replace(old, "4096"))
    assert (refused.status, json.loads(refused.text)["mistakes"][0]["key"]) == (
        400,
        ["routes", "a-bus", "can_id"],
    )
    for junk in ("[" * 50_000, '{"ports": [[1]], "routes": {"a": null}}', '{"ports": {"a": [null]}}'):
        assert web("PUT", "/api/profile", junk).status == 400
    assert web("PUT", "/api/profile", " " * 1_000_001).status == 413
    assert web("PUT", "/api/profile", text.replace(old, "0x321" if "toml" in kind else "801")).status == 200
    assert gateway.profile.read_text() == before.replace("0x213", "0x321")
    sender.send(b"\1")
    assert node.frames(1) == ["321#01"]
    assert web("POST", "/ui/restore").status == 200
    assert gateway.profile.read_text() == before


def test_an_edit_made_meanwhile_is_not_overwritten(console):
    gateway, web = console()
    shown = web("GET", "/api/profile")
    gateway.profile.write_text(gateway.profile.read_text() + "# theirs\n")
    assert web("PUT", "/api/profile", shown.text).status == 409
    web("GET", "/api/profile")
    assert web("PUT", "/api/profile", shown.text, basic() | {"If-Match": shown.headers["ETag"]}).status == 409
    assert gateway.profile.read_text().endswith("# theirs\n")


def test_an_edit_reaches_no_other_file_unless_the_file_allows_that(console, tmp_path_factory):
    gateway, web = console()
    victim = tmp_path_factory.mktemp("outside") / "victim"
    victim.write_text("precious")
    spy = profile(line=serial(f"spy:///dev/null?file={victim}"))
    text, lifting = web("GET", "/api/profile").text, "gateway.allow_any_path = true\n"
    for path, body in [("", spy), ("", lifting + spy), ("?keep=console", lifting + spy)]:
        refused = web("PUT", f"/api/profile{path}", body + text)
        assert refused.status == 400 and "in a remote edit" in refused.text
    gateway.profile.with_suffix(".toml.defaults").write_text(spy + gateway.profile.read_text())
    assert web("POST", "/ui/restore").status == 400
    assert victim.read_text() == "precious"
    gateway.reload(lifting + gateway.profile.read_text())
    assert web("PUT", "/api/profile", spy + web("GET", "/api/profile").text).status == 200
    assert victim.read_text() != "precious"


def test_the_etag_depends_on_no_secret_and_yet_shows_that_one_has_changed(console):
    broker = 'type = "mqtt", connect = "127.0.0.1:1", publish = "up", enabled = false'
    gateway, web = console(broker=broker + ', user = "me", password = "hunter2"')
    shown, before = web("GET", "/api/profile"), gateway.profile.stat()
    gateway.profile.write_text(gateway.profile.read_text().replace("hunter2", "a longer one"))
    assert web("PUT", "/api/profile", shown.text, basic() | {"If-Match": shown.headers["ETag"]}).status == 409
    os.utime(gateway.profile, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert web("GET", "/api/profile").headers["ETag"] == shown.headers["ETag"]
    for _ in range(2):
        match = {"If-Match": f'"other", {shown.headers["ETag"]}'}
        shown = web("PUT", "/api/profile", web("GET", "/api/profile").text, basic() | match)
        assert shown.status == 200


@pytest.mark.parametrize("kind", ["application/toml", "application/json"])
@pytest.mark.parametrize(
    "broken",
    [b"[[[", b"", b"gateway = 1\nports = 2", b"a = '\xff\xff'", b"#" * 1_000_001, None],
    ids=range(6),
)
def test_a_broken_file_is_repaired_remotely(console, kind, broken):
    gateway, web = console()
    good, text = (
        gateway.profile.read_text(),
        web("GET", "/api/profile", None, basic() | {"Accept": kind}).text,
    )
    gateway.profile.unlink()
    if broken is not None:
        gateway.profile.write_bytes(broken)
    assert [web("GET", "/api/profile").status, web("PUT", "/api/profile", text).status] == [409, 409]
    assert web("PUT", "/api/profile", text, basic() | {"If-Match": "*"}).status == 200
    assert gateway.profile.read_text() == good


def test_the_console_may_change_itself_and_comes_back_if_killed(own_console):
    gateway, web = own_console()
    text = web("GET", "/api/profile").text.replace("[console]", '[console]\nuser = "chief"')
    assert web("PUT", "/api/profile", text).status == 200
    web.headers = basic("chief")
    assert web("GET", "/api/status").status == 200
    wait_for(lambda: len(gateway.usage.children()) == 1)
    gateway.usage.children()[0].kill()
    wait_for(lambda: gateway.log.count("console: up") == 2)
    assert web("GET", "/healthz").status == 200
    (child,) = gateway.usage.children()
    gateway.close()
    wait_for(lambda: not child.is_running() or child.status() == "zombie")


def test_tls_keeps_the_old_certificate_while_the_new_one_is_half_written(own_console, certificates):
    gateway, web = own_console(keys='tls = { cert = "server.pem" }')
    web.tls, file = ssl.create_default_context(cafile=certificates / "ca.pem"), certificates / "server.pem"
    assert web("GET", "/api/status").status == 200
    file.write_bytes(file.read_bytes()[:-200])
    assert gateway.reload(gateway.profile.read_text().replace("[console]", '[console]\nuser = "chief"'))
    assert "keeps its old certificate: TLS" in gateway.log
    (warning,) = json.loads(web("GET", "/api/status", None, basic("chief")).text)["services"]["console"][
        "warnings"
    ]
    assert "must be PEM" in warning
    (certificates / "expired.pem").replace(file)
    assert gateway.reload()
    assert gateway.status()["services"]["console"]["warnings"] == []
    with pytest.raises(ssl.SSLCertVerificationError, match="expired"):
        web("GET", "/healthz")


def test_the_old_certificate_does_not_stand_in_for_a_new_demand_for_client_certificates(
    own_console, certificates
):
    gateway, _ = own_console(keys='tls = { cert = "server.pem" }')
    assert gateway.reload(gateway.profile.read_text().replace("tls = {", 'tls = { ca = "missing.pem",'))
    assert "missing.pem" in gateway.status()["services"]["console"]["error"]


def test_the_recording_around_a_drop(run):
    gateway = run(site(locked=True) + '\n[record]\nfolder = "rec"')
    web = Web(gateway, basic())
    gateway.client("b").send(records("001#01") * 700)
    wait_for(lambda: gateway.port("a")["drops"] == {"no-peer": 700})
    at = gateway.status()["recent"][-1]["time"]
    request = urllib.request.Request(f"http://{web.address}/ui/recording.pcapng?at={at}", headers=basic())

    def downloaded():
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as download:
            return made.lines(download.read())

    def rows():
        return json.loads(web("GET", f"/ui/recording?at={at}").text)["rows"]

    # A millisecond's frames could fill the page, so the link must name the very moment of the drop.
    wait_for(lambda: any(row.get("reason") == "no-peer" and abs(row["time"] - at) < 2e-6 for row in rows()))
    wait_for(lambda: downloaded().count("bus tx 001#01") == 700)
    assert len(rows()) <= 602 and {"note": "The download has more"} in rows()
    assert [web("GET", f"/ui/recording.pcapng?at={time}").status for time in ("nan", "../x", "5")] == [
        400,
        400,
        404,
    ]
    assert web("GET", f"/ui/recording.pcapng?at={at}", headers={}).status == 401
