"""The web console. It is a process of its own, so that it can never delay traffic."""
