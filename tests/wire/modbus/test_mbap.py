from sgcan.wire.modbus import mbap

h = bytes.fromhex


def test_mbap():
    whole = h("0007 0000 0006 01 03 0000 0001")
    assert mbap.wrap(7, h("010300000001")) == whole
    assert mbap.unwrap(whole + whole[:9]) == ([(7, h("010300000001"))], whole[:9])
    for header in ("0007 0001 0006", "0007 0000 0001", "0007 0000 00FF"):
        assert mbap.unwrap(h(header)) == ([], None)
