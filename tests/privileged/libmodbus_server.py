"""A server on libmodbus itself, for unit 1: `tcp PORT` or `rtu DEVICE`. Debian's mbpoll brings the library.

Holding registers 16 and 17 hold 25.0 as a float32, and input register n holds 7n. Each table has 2048.
"""

import ctypes
import sys
from ctypes import POINTER, c_int, c_uint8, c_uint16, c_void_p


class Mapping(ctypes.Structure):
    _fields_ = (
        ("sizes_and_starts", c_int * 8),
        ("coils", POINTER(c_uint8)),
        ("discrete_inputs", POINTER(c_uint8)),
        ("input_registers", POINTER(c_uint16)),
        ("holding_registers", POINTER(c_uint16)),
    )


def serve(kind, address):
    library = ctypes.CDLL("libmodbus.so.5")
    library.modbus_new_tcp.restype = library.modbus_new_rtu.restype = c_void_p
    library.modbus_mapping_new.restype = POINTER(Mapping)
    mapping = library.modbus_mapping_new(2048, 2048, 2048, 2048)
    mapping.contents.holding_registers[16] = 0x41C8
    for number in range(2048):
        mapping.contents.input_registers[number] = 7 * number
    if kind == "tcp":
        context = c_void_p(library.modbus_new_tcp(b"127.0.0.1", int(address)))
        listener = c_int(library.modbus_tcp_listen(context, 1))
        assert listener.value >= 0
    else:
        context = c_void_p(library.modbus_new_rtu(address.encode(), 115200, ord("N"), 8, 1))
        library.modbus_set_slave(context, 1)
        assert library.modbus_connect(context) == 0
    print("ready", flush=True)
    request = (c_uint8 * 260)()
    while True:
        if kind == "tcp":
            library.modbus_tcp_accept(context, ctypes.byref(listener))
        while (length := library.modbus_receive(context, request)) >= 0:
            if length:
                library.modbus_reply(context, request, length, mapping)


if __name__ == "__main__":
    serve(*sys.argv[1:])
