"""Serial lines: the silence between frames, RS-485 echo, and RFC 2217."""
