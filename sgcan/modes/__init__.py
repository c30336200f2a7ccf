"""The state machines that convert between two ports, one for each `mode`. None does I/O or reads a clock."""
