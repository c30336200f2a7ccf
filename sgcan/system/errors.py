"""Puts errors from sockets, devices and TLS in words that say what to do.

The console's reasons.js has each of these, and each reason for which a port goes down, in Chinese.
"""

import errno
import os
import re
import socket
import ssl

_REMEDIES = {
    errno.EADDRINUSE: "the address is in use; stop the other program or choose another port",
    errno.EADDRNOTAVAIL: "this host does not have that address (yet); check `ip address`",
    errno.ECONNREFUSED: "connection refused; check that the server is listening",
    errno.ETIMEDOUT: "the far side does not answer; check the cable and the address",
}
_BUSY = "another program has {} open; stop it (`fuser -v` names it: a gateway, ModemManager or a getty)"
_DEVICE_REMEDIES = {
    errno.ENOENT: "{} is not there; plug it in, or see `sgcan devices`",
    errno.EACCES: "permission denied for {}; add this user to the device's group (usually dialout)",
    errno.EBUSY: _BUSY,
    errno.EAGAIN: _BUSY,
}
_TLS_REMEDIES = {
    9: "the certificate is not yet valid; check this host's clock",
    10: "the certificate has expired; renew it, or check this host's clock",
    **dict.fromkeys((62, 64), "the certificate is for another name; connect by that or set tls.server_name"),
    **dict.fromkeys((18, 19, 20), "the certificate is not signed by a trusted CA; set tls.ca"),
}


class OpenError(Exception):
    """A device, socket or listener could not be opened. The text says why, and what to do."""


def explain(error: BaseException) -> str:
    """One line for the log and the status, with a remedy where one is known."""
    if about_tls := explain_certificate(error):
        return about_tls
    if isinstance(error, socket.gaierror):
        return f"cannot resolve the name ({error.strerror})"
    if isinstance(error, TimeoutError):
        return _REMEDIES[errno.ETIMEDOUT]
    if isinstance(error, OSError) and error.errno:
        text = _REMEDIES.get(error.errno) or os.strerror(error.errno)
        return f"{error.filename}: {text}" if error.filename else text
    return str(error) or type(error).__name__


def explain_device(name: str, error: OSError) -> str:
    """As `explain`, for an error in opening the serial device `name`."""
    return _DEVICE_REMEDIES.get(error.errno or 0, "{}: {}").format(name, error)


def explain_certificate(error: BaseException) -> str | None:
    """As `explain`, for a TLS error. None for any other."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"TLS: {_TLS_REMEDIES.get(error.verify_code, error.verify_message)}"
    if isinstance(error, ssl.SSLError):
        reason = (getattr(error, "reason", None) or str(error)).lower().replace("_", " ")
        if re.search("alert .*(certificate|unknown ca|access denied|decrypt error)", reason):
            return f"TLS: the far side refuses our certificate ({reason}); check tls.cert, and its CA there"
        return f"TLS: {reason}"
    return None
