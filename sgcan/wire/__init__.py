"""Codecs: bytes in, and bytes or values out. None does I/O, reads a clock or imports the profile."""
