"""Pure codecs: no I/O, no clock and no knowledge of profiles."""
