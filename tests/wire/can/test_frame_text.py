import pytest

from sgcan.wire.can.frame import Frame


@pytest.mark.parametrize("text", ["123#0102", "123 #0102", " 0x123# 01 02 ", "0X123#01.02"])
def test_spaces_and_0x_do_not_make_a_frame_extended(text):
    assert Frame.parse(text) == Frame(0x123, b"\1\2", extended=False)


@pytest.mark.parametrize(
    "name", ["1233", "0123", "1234567", "800", "20000000", "+12", "1_2", "1 2", "１２３", ""]
)
def test_an_id_that_is_in_doubt_is_refused(name):
    with pytest.raises(ValueError, match="standard ID"):
        Frame.parse(f"{name}#01")
