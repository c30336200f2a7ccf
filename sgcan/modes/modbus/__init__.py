"""The Modbus modes: one router for all their routes, with an arbiter for each line of slaves."""
