"""A mode's events, as literals to compare with."""

from sgcan.contract.drops import Drop
from sgcan.contract.events import Send
from tools.rig import texts


def sent(events, side):
    return [event.data for event in events if isinstance(event, Send) and event.side == side]


def on_bus(events):
    return texts(b"".join(sent(events, 1)))


def on_line(events, side=0):
    return [data.hex(" ").upper() for data in sent(events, side)]


def dropped(events):
    return [(event.reason, event.count) for event in events if isinstance(event, Drop)]
