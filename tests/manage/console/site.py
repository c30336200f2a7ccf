"""A profile with a console, and an HTTP client for it."""

import base64
import http.client
from typing import NamedTuple

from sgcan.manage.passwords import hash_of
from tools.rig import SERVER, VIRTUAL, profile

ROUTES = ['a bus mode = "transparent", can_id = 0x213', 'b bus mode = "frames"']
HASH = hash_of("pässword")


def basic(user="admin", password="pässword"):
    return {"Authorization": "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()}


class Reply(NamedTuple):
    status: int
    text: str
    headers: http.client.HTTPMessage


class Web:
    def __init__(self, gateway, headers, tls=None):
        self.gateway, self.headers, self.tls = gateway, headers, tls

    @property
    def address(self):
        return self.gateway.status()["services"]["console"]["place"].split("/")[2]

    def __call__(self, method, path, body=None, headers=None):
        address = self.address
        if self.tls:
            connection = http.client.HTTPSConnection(address, timeout=30, context=self.tls)
        else:
            connection = http.client.HTTPConnection(address, timeout=30)
        connection.request(
            method,
            path,
            body.encode() if isinstance(body, str) else body,
            self.headers if headers is None else headers,
        )
        with connection.getresponse() as response:
            return Reply(response.status, response.read().decode(), response.headers)


def console_table(locked, keys=""):
    return f'# A comment\n[console]\nlisten = "127.0.0.1:0"\n{keys}' + f'\npassword_hash = "{HASH}"' * locked


def site(locked=True, keys="", **ports):
    ports = {"a": SERVER, "b": SERVER, "bus": VIRTUAL + ", bitrate = 250000", **ports}
    return profile(ROUTES, console_table(locked, keys), **ports)
