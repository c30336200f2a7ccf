"""Ports on a serial line: real devices, pyserial URLs and ptys."""
