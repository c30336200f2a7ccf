"""Why a signal has no value."""

from dataclasses import dataclass

from sgcan.wire.can import j1939


@dataclass(frozen=True, slots=True)
class NoValue:
    state: str  # Users see it in the status. docs/register-entries.md explains each.
    why: str
    label: str = ""  # What the DBC file calls the raw value that was sent.

    def __str__(self) -> str:
        return self.why + (f' (labelled "{self.label}")' if self.label else "")


# A signal's value, a whole message's data, or the reason why there is neither.
Value = float | str | bytes | NoValue

NEVER_HEARD = NoValue("never-heard", "it has not come since the start, or since its port came up")
STALE = NoValue("stale", "it is older than `stale_ms`")
BROKEN_TRANSFER = NoValue("broken-transfer", "its latest message did not arrive whole")
SHORT_FRAME = NoValue("short-frame", "its frame is too short for it")
NOT_A_NUMBER = NoValue("not-a-number", "its float is no number")
LISTED = NoValue("invalid", "its raw value is in the entry's `invalid`")
LABELLED = NoValue("invalid", "its raw value stands for no value")
EXTREME = NoValue("invalid", "its raw value is all ones or an extreme, outside the DBC file's range")
BY_CODE = {
    j1939.NOT_AVAILABLE: NoValue(j1939.NOT_AVAILABLE, 'its sender says "not available"'),
    j1939.ERROR: NoValue(j1939.ERROR, 'its sender says "error"'),
    j1939.RESERVED: NoValue(j1939.RESERVED, "its value is one that its protocol reserves"),
}
