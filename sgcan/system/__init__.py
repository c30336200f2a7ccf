"""Linux and asyncio chores. Nothing here knows of ports, routes or frames."""
