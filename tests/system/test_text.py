from hypothesis import given
from hypothesis import strategies as st

from sgcan.system.text import readable


def test_utf8_shows_as_text_and_the_rest_is_escaped():
    assert readable("温度\u202e\\".encode() + b"\xff\x1b") == r"温度\xE2\x80\xAE\\\xFF\x1B"
    assert readable(b"\xa6!", before="温度".encode()[:-1]) == "度!"


@given(st.binary(), st.binary())
def test_nothing_in_it_acts_on_a_terminal(data, before):
    assert readable(data, before).isprintable()
