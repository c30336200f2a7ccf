import pytest

from sgcan.manage.at.escape import IDLE_S, EscapeDetector, Outcome


def test_the_escape_with_the_manuals_timings():
    escape = EscapeDetector(guard=0.01)
    assert [escape.feed(b"+", now) for now in (1, 1.29, 1.58)] == [Outcome(), Outcome(), Outcome(answer=b"a")]
    assert escape.feed(b"a", 4.5) == Outcome(answer=b"+OK")
    assert escape.feed(b"AT+V", 5).lines + escape.feed(b"ER\r\nAT+Z\r", 6).lines == (b"AT+VER", b"AT+Z")
    assert (escape.tick(6 + IDLE_S), escape.in_at_mode) == (b"", False)


@pytest.mark.parametrize(
    "script",
    [
        [(1, b"x"), (1.005, b"+++"), (1.1, b"a")],
        [(1, b"++"), (1.31, b"+"), (1.4, b"a")],
        [(1, b"+++"), (4.1, b"a")],
        [(1, b"+++"), (1.1, b"b")],
        [(1, b"++++")],
        [(1, b"+")],
    ],
)
def test_what_is_no_escape_is_data(script):
    escape = EscapeDetector(guard=0.01)
    passed = b"".join(escape.feed(data, now).data for now, data in script) + escape.tick(9)
    assert (passed, escape.in_at_mode) == (b"".join(data for _, data in script), False)
