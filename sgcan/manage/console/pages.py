"""Serves the console's static files, and the login page."""

import base64
import hashlib
from pathlib import Path

from aiohttp import web

_FOLDER = Path(__file__).parent / "static"
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}
_FILES = {path.name: path.read_bytes() for path in _FOLDER.iterdir() if path.suffix in _TYPES}
_STYLE = _FILES["style.css"].decode()
_STYLE_HASH = base64.b64encode(hashlib.sha256(_FILES["style.css"]).digest()).decode()
_WHY_LOGIN = {
    "needed": "This console needs a login. 此控制台需要登录。",
    "expired": "Your login has ended after 12 hours. 登录已满 12 小时，请重新登录。",
    "restarted": "Your login has ended, since the gateway or its console has restarted. "
    "网关或其控制台已重启，请重新登录。",
    "wrong": "Wrong user or password. 用户名或密码错误。",
    "locked": "Too many tries; wait a minute. 尝试过多，请稍候一分钟。",
}

HEADERS = {
    "Content-Security-Policy": (
        f"default-src 'none'; script-src 'self'; style-src 'self' 'sha256-{_STYLE_HASH}'; "
        "connect-src 'self'; img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
    "Server": "sgcan",
}


async def file(request: web.Request) -> web.Response:
    name = request.match_info.get("name", "index.html")
    if name not in _FILES:
        raise web.HTTPNotFound
    return web.Response(body=_FILES[name], content_type=_TYPES[Path(name).suffix], charset="utf-8")


def login(status: int, why: str) -> web.Response:
    """The login page. It has its style inside it, since every other file needs the login."""
    page = _FILES["login.html"].decode().replace("{message}", _WHY_LOGIN[why]).replace("{style}", _STYLE)
    return web.Response(text=page, status=status, content_type="text/html")
