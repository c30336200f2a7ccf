"""The registration packet, by which a client tells its server which gateway is calling."""

from sgcan.profile.ports import Registration
from sgcan.system.sockets import interface_with


def registration_bytes(registration: Registration | None, our_host: str) -> tuple[bytes, bytes]:
    """What to send on connecting, and what to put in front of each packet. Either may be empty."""
    if not registration or not registration.enabled:
        return b"", b""
    data = registration.data
    if isinstance(registration.mac, str):
        data = bytes.fromhex(registration.mac.replace(":", ""))
    elif registration.mac:
        data = interface_with(our_host).mac
    on_connect = data if registration.when in ("connect", "both") else b""
    prefix = data if registration.when in ("packet", "both") else b""
    return on_connect, prefix
