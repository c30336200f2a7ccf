"""Linux and asyncio chores. Nothing here imports the rest of sgcan."""
