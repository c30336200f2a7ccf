"""Every reason for which sgcan discards something. docs/troubleshooting.md explains each."""

from dataclasses import KW_ONLY, dataclass
from enum import StrEnum


class Reason(StrEnum):
    """Why something was dropped. Users see the values in the status, the metrics and the trace."""

    # The profile or a user asked for these.
    FILTERED = "filtered"
    ONE_WAY = "one-way"
    NO_PEER = "no-peer"
    LISTEN_ONLY = "listen-only"
    READ_ONLY = "read-only"
    AT_MODE = "at-mode"
    PURGED = "purged"
    # Queues.
    QUEUE_FULL = "queue-full"
    EXPIRED = "expired"
    PORT_DOWN = "port-down"
    UNREAD = "unread"
    SEND_FAILED = "send-failed"
    SLOW_CLIENT = "slow-client"
    # Bytes.
    DAMAGED = "damaged"
    BAD_CRC = "bad-crc"
    BAD_LRC = "bad-lrc"
    STRAY_BYTES = "stray-bytes"
    BAD_ECHO = "bad-echo"
    POSSIBLE_ECHO = "possible-echo"
    INCOMPLETE = "incomplete"
    MISSED_GAP = "missed-gap"
    NO_ID = "no-id"
    BAD_RECORD = "bad-record"
    BAD_MBAP = "bad-mbap"
    BAD_TELNET = "bad-telnet"
    # CAN frames.
    REMOTE_FRAME = "remote-frame"
    EMPTY_FRAME = "empty-frame"
    FD_FRAME = "fd-frame"
    BAD_FRAME = "bad-frame"
    RX_OVERFLOW = "rx-overflow"
    BEFORE_OPEN = "before-open"
    BROKEN_TRANSFER = "broken-transfer"
    # Modbus.
    BAD_SEGMENT = "bad-segment"
    SEGMENT_ORDER = "segment-order"
    SEGMENT_TIMEOUT = "segment-timeout"
    TOO_LONG = "too-long"
    TOO_MANY_IDS = "too-many-ids"
    UNEXPECTED_REPLY = "unexpected-reply"
    BAD_LENGTH = "bad-length"
    NO_ROUTE = "no-route"
    GIVEN_UP = "given-up"
    OTHER_MASTER = "other-master"
    OVERLAP = "overlap"
    DEAD_UNIT = "dead-unit"
    CLIENT_LEFT = "client-left"
    NOT_MAPPED = "not-mapped"
    PART_OF_FRAME = "part-of-frame"
    NO_VALUE = "no-value"
    # Network.
    NOT_ALLOWED = "not-allowed"
    TOO_MANY_CLIENTS = "too-many-clients"
    TLS_REFUSED = "tls-refused"
    RETAINED = "retained"
    # A fault of ours.
    INTERNAL_ERROR = "internal-error"


# What a serial driver counts. These are not drops: it may mark many bytes as damaged for one error.
LINE_ERRORS = ("parity_errors", "framing_errors", "overruns", "breaks")


@dataclass(slots=True)
class Drop:
    """`count` frames, messages or bytes were discarded; `data` or `frames` shows them in the trace."""

    reason: Reason
    _: KW_ONLY
    count: int = 1
    data: bytes = b""
    frames: bytes = b""
