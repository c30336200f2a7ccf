import pytest

from sgcan.contract.drops import Drop, Reason
from sgcan.tester.replies import PendingRequest, TransactionError, check, look_alike
from sgcan.tester.target import Target
from tools.rig import records

H = bytes.fromhex
READ = H("01 03 0000 0001")
LINE = Target("/dev/ttyS0", baudrate=9600, parity="even")


@pytest.mark.parametrize(
    ("request_", "reply", "said"),
    [
        ("01 03 0000 0001", "01 04 02 0007", "mismatch: a function 4 reply to a function 3 request"),
        ("01 01 0000 0001", "01 02 01 01", "mismatch: a function 2 reply to a function 1 request"),
        ("01 03 0000 0001", "01 84 02", "mismatch: a function 4 reply to a function 3 request"),
        ("01 03 0000 0001", "02 03 02 0007", "mismatch: unit 2 answered"),
        ("01 03 0000 0001", "01 03 04 0007 0008", "mismatch: the reply's length or byte count"),
        ("01 03 0000 0001", "01 03 02 0007 00", "mismatch: the reply's length or byte count"),
        ("01 03 0000 0001", "01 03", "mismatch: the reply's length or byte count"),
        ("01 06 0000 0005", "01 06 0000 0063", "mismatch: wrote 5, but the reply confirms 99"),
        ("01 05 0000 FF00", "01 05 0000 0001", "mismatch: wrote FF00 to the coil; the reply confirms 0001"),
        ("01 06 0000 0005", "01 06 0001 0005", "mismatch: the reply confirms another address or count"),
        (
            "01 10 0000 0001 02 0005",
            "01 10 0000 0002",
            "mismatch: the reply confirms another address or count",
        ),
        ("01 03 0000 0001", "01 83 02", "exception 02: illegal address"),
    ],
)
def test_a_reply_that_is_not_a_success(request_, reply, said):
    with pytest.raises(TransactionError) as caught:
        check(H(request_), H(reply))
    assert str(caught.value).startswith(said)


@pytest.mark.parametrize(
    ("other", "alike"),
    [
        ("01 03 0005 0001", True),
        ("01 03 0000 0001", True),
        ("01 03 0000 0002", False),
        ("02 03 0000 0001", False),
    ],
)
def test_reads_look_alike_by_their_size(other, alike):
    assert look_alike(READ, H(other)) is alike


def test_a_write_looks_like_another_to_its_address_but_may_be_repeated():
    write = H("01 10 0000 0001 02 0005")
    assert look_alike(write, write[:-1] + b"\6") and not look_alike(write, write)


def heard(*items, target=LINE):
    pending = PendingRequest(READ, 7, target)
    for item in items:
        pending.hear(H(item)) if isinstance(item, str) else pending.hear_drop(item)
    return pending


def bad(text):
    return Drop(Reason.BAD_CRC, data=H(text))


def test_the_reply_may_follow_anything():
    assert heard(bad("55 66"), "02 03 02 0001", "01 04 02 0002", "01 03 02 0003").reply == H("01 03 02 0003")


@pytest.mark.parametrize(
    ("items", "said"),
    [
        ([], "no reply"),
        ([bad("FF")], "no reply: only FF came"),
        (
            ["01 03 0000 0001"],
            "no reply: the request itself came back; if the adapter returns what it sends, add --echo",
        ),
        (["02 03 02 0001"], "no reply: a frame of unit 2 was heard (02 03 02 00 01)"),
        (["01 04 02 0001"], "mismatch: a function 4 reply to a function 3 request (01 04 02 00 01)"),
        (
            [bad("01 03 02"), bad("0007 DEAD")],
            "damaged reply: 01 03 02 00 07 DE AD fails its CRC; "
            "check the baud rate and parity (now 9600 8E1), then the wiring",
        ),
    ],
)
def test_why_there_is_no_reply(items, said):
    pending = heard(*items)
    assert (pending.reply, str(pending.failure())) == (None, said)


@pytest.mark.parametrize(
    ("data", "damaged"),
    [("01 03 02 0007 DEAD", True), ("01 83 02 DEAD", True), ("55" * 7, False), ("01 03", False)],
)
def test_only_what_is_like_the_reply_ends_the_wait(data, damaged):
    assert heard(bad(data)).is_reply_damaged is damaged


def test_on_a_bus_only_the_units_own_frames_count():
    def failure(reason, frame):
        return str(heard(Drop(reason, frames=records(frame)), target=Target("can://can0")).failure())

    assert failure(Reason.SEGMENT_ORDER, "002#C201") == "no reply"
    assert "damaged reply: segments are missing" in failure(Reason.SEGMENT_ORDER, "001#C201")
    assert "use --frame-type extended" in failure(Reason.FILTERED, "00000001#0003020007")
