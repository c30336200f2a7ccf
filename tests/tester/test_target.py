import pytest

from sgcan.tester.target import Target


@pytest.mark.parametrize(
    ("name", "protocol", "kind", "address"),
    [
        ("/dev/serial/by-path/pci-0:1", "rtu", "serial", "/dev/serial/by-path/pci-0:1 115200 8N1"),
        ("rfc2217://h:1", "rtu", "serial", "rfc2217://h:1 115200 8N1"),
        ("ascii:///dev/ttyS0", "ascii", "serial", "/dev/ttyS0 115200 8N1"),
        ("TCP://h/", "tcp", "tcp-client", "h:502"),
        ("udp://[::1]", "tcp", "udp-client", "[::1]:502"),
        ("rtu-over-tcp://h:1", "rtu", "tcp-client", "h:1"),
        ("ascii+udp://h:1", "ascii", "udp-client", "h:1"),
        ("can://can0", "rtu", "can", "socketcan can0"),
        ("can+slcan:///dev/ttyACM0", "rtu", "can", "slcan /dev/ttyACM0"),
    ],
)
def test_a_name(name, protocol, kind, address):
    settings = Target(name).port_settings(serving=False)
    assert (Target(name).parts.protocol, settings.type, settings.address) == (protocol, kind, address)


def test_a_backends_channel_and_options():
    settings = Target("can+gs_usb://1?usb_socket=1-1.2&n=5&on=true", bitrate=250_000).port_settings(True)
    assert (settings.channel, settings.bitrate) == (1, 250_000)
    assert settings.options == {"usb_socket": "1-1.2", "n": 5, "on": True}


@pytest.mark.parametrize(
    ("name", "remedy"),
    [
        ("host:502", "write tcp://host:502"),
        ("10.0.0.5", "write tcp://10.0.0.5"),
        ("[::1]:502", "write tcp://[::1]:502"),
        ("tcp:host:502", "write tcp://host:502"),
        ("ascii:/dev/ttyS0", "write ascii:///dev/ttyS0"),
        ("can0", "write can://can0"),
        ("can:///dev/ttyACM0", "can+slcan:///dev/ttyACM0"),
        ("can+slcn://x", 'did you mean "slcan"?'),
        ("slcan:///dev/ttyACM0", "can+slcan:///dev/ttyACM0"),
        ("tpc://h", 'did you mean "tcp"?'),
        ("can://", "after can://"),
    ],
)
def test_a_mistake_gets_a_hint(name, remedy):
    with pytest.raises(ValueError) as caught:
        Target(name).port_settings(serving=False)
    assert remedy in str(caught.value)
