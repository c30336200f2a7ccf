import uuid

from sgcan.ports.can.claims import Claim, is_claimed


def test_a_link_is_the_first_ports_until_that_lets_go():
    link = uuid.uuid4().hex
    first, alike, other = Claim(link, "250000"), Claim(link, "250000"), Claim(link, "500000")
    assert not is_claimed(link)
    assert [claim.take() for claim in (first, alike, other, first)] == [True, True, False, True]
    alike.release()
    assert is_claimed(link) and not other.take()
    first.release()
    assert other.take() and not first.take()
    other.release()
    assert not is_claimed(link)
