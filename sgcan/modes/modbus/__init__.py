"""The Modbus modes: a bridge that only converts, and masters that take turns through an arbiter."""
