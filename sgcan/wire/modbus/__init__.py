"""Modbus: RTU frames and how to find them, the TCP header, and segments on CAN."""
