"""What modes, ports and the engine say to each other: events, drop reasons and a port's traits."""
