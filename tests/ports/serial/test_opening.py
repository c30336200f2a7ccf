import pytest
import serial

from sgcan.ports.serial.opening import _claim


@pytest.mark.parametrize(("name", "warnings"), [("/dev/ttyUSB99", 1), ("/dev/ttyS99", 0)])
def test_a_usb_port_that_refuses_low_latency(device, name, warnings):
    said = []
    with serial.Serial(str(device().path)) as pty:  # A pty refuses too.
        _claim(pty, name, said.append)
    assert ["frame_gap_ms" in text for text in said] == [True] * warnings
