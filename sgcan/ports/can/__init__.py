"""Ports on a CAN bus: SocketCAN, other python-can adapters, and the virtual bus."""
