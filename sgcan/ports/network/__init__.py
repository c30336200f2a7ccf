"""Ports on a network: TCP, UDP and MQTT."""
