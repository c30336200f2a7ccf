"""Who may see the console, and who may change things through it."""

import asyncio
import base64
import hmac
import secrets
from collections.abc import Mapping
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler

from sgcan.manage import passwords
from sgcan.manage.console import pages
from sgcan.system.address import Address
from sgcan.system.clock import monotonic

MAX_FAILURES = 5  # From one address, in LOCK_S.
LOCK_S = 60
SESSION_S = 12 * 3600
_MAX_SESSIONS = _MAX_ADDRESSES = 1024
_MAX_CHECKS_WAITING = 32


class Denied(Exception):
    """A request is refused with this HTTP status."""

    def __init__(self, status: int, message: str) -> None:
        self.status, self.message = status, message


class Access:
    """Checks each request's session cookie or HTTP Basic login. With no password, allows only local reads."""

    def __init__(self, user: str, hashed: str | None, port: int) -> None:
        self._user, self._hash = user, hashed
        self._cookie = f"sgcan-{port}"  # Browsers share cookies between a host's ports.
        self._sessions: dict[str, float] = {}  # When each ends, by its token. Oldest first.
        self._failures: dict[str, list[float]] = {}
        self._key = secrets.token_bytes(32)
        self._known_good = b""  # Of the last right login, so that Prometheus costs no slow hash each time.
        self._checking = asyncio.Lock()
        self._checks_waiting = 0

    @property
    def has_password(self) -> bool:
        return self._hash is not None

    @web.middleware
    async def guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            await self._admit(request)
            return await handler(request)
        except Denied as denied:
            # A browser would answer a challenge with its own box, and keep that login after Log out.
            from_page = "X-Requested-With" in request.headers or "Referer" in request.headers
            if "text/html" in request.headers.get("Accept", "") and denied.status != 403:
                response = pages.login(denied.status, self._why_login(request, denied))
            else:
                response = web.json_response({"error": denied.message}, status=denied.status)
                if denied.status == 401 and not from_page:
                    response.headers["WWW-Authenticate"] = 'Basic realm="sgcan", charset="UTF-8"'
            if denied.status == 429:
                response.headers["Retry-After"] = str(LOCK_S)
            return response

    async def _admit(self, request: web.Request) -> None:
        changes = request.method not in ("GET", "HEAD")
        if not self.has_password:
            # Against DNS rebinding: a web page could point a name of its own at 127.0.0.1.
            if not _is_loopback(request.headers.get("Host", "")):
                raise Denied(403, "without a password, the console answers only as localhost")
            if changes:
                raise Denied(403, "without a password the console is read-only; run `sgcan passwd`")
        elif changes and _is_cross_site(request):
            raise Denied(403, "a request from another site cannot change anything")
        elif request.path not in ("/healthz", "/login") and (request.method, request.path) != ("POST", "/"):
            if monotonic() >= self._sessions.get(self._token(request), 0):
                await self._check(request.remote or "", *_basic(request))
            elif changes and "X-Requested-With" not in request.headers and "Origin" not in request.headers:
                raise Denied(403, "scripts log in with HTTP Basic")

    def _token(self, request: web.Request) -> str:
        return request.cookies.get(self._cookie, "")

    def _why_login(self, request: web.Request, denied: Denied) -> str:
        if denied.status == 429 or request.method == "POST":
            return "locked" if denied.status == 429 else "wrong"
        token = self._token(request)
        return "expired" if token in self._sessions else "restarted" if token else "needed"

    async def _check(self, address: str, user: str, password: str) -> None:
        """Raise Denied unless the login is right.

        While an address is locked out, the right password fails too, or guessing could go on.
        """
        if self._checks_waiting >= _MAX_CHECKS_WAITING:
            raise Denied(429, "too many logins at once; try again")
        self._refuse_if_locked(address)
        digest = hmac.digest(self._key, repr((user, password)).encode(), "sha256")
        if hmac.compare_digest(digest, self._known_good):
            return
        self._checks_waiting += 1
        try:
            async with self._checking:
                self._refuse_if_locked(address)
                # Counted first, so that hanging up does not make a guess free.
                self._failures[address] = [*self._failures.pop(address, []), monotonic()][-MAX_FAILURES:]
                if len(self._failures) > _MAX_ADDRESSES:
                    del self._failures[next(iter(self._failures))]
                right = await asyncio.to_thread(passwords.matches, self._hash or "", password)
                if not right or user != self._user:
                    raise Denied(401, "wrong user or password")
                self._failures[address].pop()
                self._known_good = digest
        finally:
            self._checks_waiting -= 1

    def _refuse_if_locked(self, address: str) -> None:
        failures = self._failures.get(address, [])
        if len(failures) >= MAX_FAILURES and monotonic() - failures[0] < LOCK_S:
            raise Denied(429, "too many failed logins; wait a minute")

    async def login(self, request: web.Request) -> web.Response:
        form = await read_form(request, most_bytes=4096)
        await self._check(request.remote or "", str(form.get("user", "")), str(form.get("password", "")))
        self._sessions.pop(self._token(request), None)  # The new cookie replaces this session's.
        token = secrets.token_urlsafe(32)
        self._sessions[token] = monotonic() + SESSION_S
        if len(self._sessions) > _MAX_SESSIONS:
            del self._sessions[next(iter(self._sessions))]
        response = web.Response(status=303, headers={"Location": "./"})
        response.set_cookie(self._cookie, token, httponly=True, samesite="Strict", secure=request.secure)
        return response

    async def logout(self, request: web.Request) -> web.Response:
        self._sessions.pop(self._token(request), None)
        response = web.json_response({})
        response.del_cookie(self._cookie)
        return response


async def read_form(request: web.Request, most_bytes: int) -> Mapping[str, object]:
    try:
        return await request.clone(client_max_size=most_bytes).post()
    except web.HTTPException:
        raise
    except Exception:  # aiohttp raises whatever its decoders do.
        raise Denied(400, "the form cannot be read; send it URL-encoded, in UTF-8") from None


def _basic(request: web.Request) -> tuple[str, str]:
    scheme, _, encoded = request.headers.get("Authorization", "").partition(" ")
    try:
        if scheme.lower() == "basic":
            user, _, password = base64.b64decode(encoded).decode().partition(":")
            return user, password
    except ValueError:
        pass
    raise Denied(401, "log in first")


def _is_loopback(host: str) -> bool:
    try:
        return "@" not in host and Address(urlsplit(f"//{host}").hostname or "", 0).loopback
    except ValueError:
        return False


def _is_cross_site(request: web.Request) -> bool:
    origin = request.headers.get("Origin")
    foreign = origin is not None and origin.partition("://")[2].lower() != request.host.lower()
    return foreign or request.headers.get("Sec-Fetch-Site", "none") not in ("same-origin", "none")
