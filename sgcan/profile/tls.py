"""Turns a `tls` table into an SSL context. The files are read anew each time, so a renewal needs no edit."""

import ssl
from typing import Any

from sgcan.profile.fields import Tls


class _ClientContext(ssl.SSLContext):
    """Checks the certificate against `server_name`. paho itself always passes the host's name."""

    expected_name: str | None = None

    def wrap_socket(self, *args: Any, **kwargs: Any) -> ssl.SSLSocket:
        if self.expected_name:
            kwargs["server_hostname"] = self.expected_name
        return super().wrap_socket(*args, **kwargs)


def _load(context: ssl.SSLContext, tls: Tls) -> None:
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    for file in (tls.ca, tls.cert, tls.key):
        if file:
            file.path.open("rb").close()  # OpenSSL would not say which is missing.
    try:
        if tls.ca:
            context.load_verify_locations(tls.ca.path)
        if tls.cert:
            # The empty password keeps OpenSSL from asking for one on the terminal.
            context.load_cert_chain(tls.cert.path, tls.key.path if tls.key else None, password="")
    except ssl.SSLError:
        raise ValueError(
            "TLS: `ca`, `cert` and `key` must be PEM, and the key the certificate's, unencrypted"
        ) from None


def client_context(tls: Tls) -> ssl.SSLContext:
    context = _ClientContext(ssl.PROTOCOL_TLS_CLIENT)
    context.expected_name = tls.server_name
    if not tls.verify:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    elif not tls.ca:
        context.load_default_certs()
    _load(context, tls)
    return context


def verdict_time(handshake_took: float) -> float:
    """How long a client waits to learn whether the server refuses its certificate.

    In TLS 1.3 the refusal comes after the handshake, and a server that accepts the certificate sends nothing.
    """
    return 0.3 + 2 * handshake_took


def server_context(tls: Tls) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    # A client that never reads would leave a session ticket unread, so its close would become a TCP reset.
    context.num_tickets = 0
    if tls.ca:
        context.verify_mode = ssl.CERT_REQUIRED
    _load(context, tls)
    return context
