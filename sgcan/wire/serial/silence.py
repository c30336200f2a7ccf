"""The silence that separates frames on a serial line. Modbus defines it, and every mode uses it."""

MIN_GAP = 0.00175


def t35(char_time: float) -> float:
    """The silence between frames."""
    return max(3.5 * char_time, MIN_GAP)
