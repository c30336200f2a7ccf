"""What holds on any serial line: the silence between frames, and RS-485 echo."""
