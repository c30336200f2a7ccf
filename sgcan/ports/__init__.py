"""The gateway's connections to lines, buses and networks. A port opens, reconnects, queues and paces."""
