"""The messages that a broker is to retain, such as Home Assistant's discovery. No I/O and no clock."""

from collections import OrderedDict
from collections.abc import Mapping

_MOST_WITHDRAWALS = 200_000  # That wait for a broker which is away.


class Retained:
    """An empty payload withdraws a topic. All is sent again on each connection, since a broker may forget."""

    def __init__(self) -> None:
        self._payloads: dict[str, bytes] = {}  # A withdrawal stays until the broker has confirmed it.
        self._unsent: OrderedDict[str, None] = OrderedDict()
        self._unconfirmed: dict[int, str] = {}  # By message ID.

    @property
    def is_settled(self) -> bool:
        return not (self._unsent or self._unconfirmed)

    @property
    def withdrawals(self) -> int:
        """How many the broker has yet to confirm."""
        return sum(not payload for payload in self._payloads.values())

    def set(self, payloads: Mapping[str, bytes]) -> None:
        """From now on, these and no others."""
        gone = [topic for topic in self._payloads if topic not in payloads][-_MOST_WITHDRAWALS:]
        old, self._payloads = self._payloads, dict.fromkeys(gone, b"") | dict(payloads)
        due = (
            topic for topic, new in self._payloads.items() if old.get(topic) != new or topic in self._unsent
        )
        self._unsent = OrderedDict.fromkeys(due)

    def connected(self) -> None:
        self._unsent, self._unconfirmed = OrderedDict.fromkeys(self._payloads), {}

    def take(self) -> tuple[str, bytes] | None:
        """The next topic and payload to send."""
        if not self._unsent:
            return None
        topic, _ = self._unsent.popitem(last=False)
        return topic, self._payloads[topic]

    def sent(self, message_id: int, topic: str) -> None:
        self._unconfirmed[message_id] = topic

    def confirmed(self, message_id: int) -> None:
        topic = self._unconfirmed.pop(message_id, "")
        is_last = topic not in self._unsent and topic not in self._unconfirmed.values()
        if is_last and self._payloads.get(topic) == b"":
            del self._payloads[topic]
