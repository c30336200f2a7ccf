"""What modes, ports and the engine say to each other: events, drop reasons, taps, traits, trace entries."""
