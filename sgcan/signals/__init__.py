"""Turns what devices say on a CAN bus into named signals. It knows no route and no Modbus."""
