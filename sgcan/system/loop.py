"""The event loop that carries the traffic."""

import asyncio


def new_loop() -> asyncio.AbstractEventLoop:
    try:
        import uvloop
    except ImportError:  # It has no wheel for every machine.
        return asyncio.new_event_loop()
    return uvloop.new_event_loop()
