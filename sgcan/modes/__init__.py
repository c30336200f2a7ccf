"""One state machine per mode. None does I/O or reads a clock."""
