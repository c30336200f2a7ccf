"""The event loop that carries the traffic."""

import asyncio


def new_loop() -> asyncio.AbstractEventLoop:
    """uvloop's if that is installed, and otherwise asyncio's own."""
    try:
        import uvloop
    except ImportError:  # It has no wheel for every machine.
        return asyncio.new_event_loop()
    return uvloop.new_event_loop()
