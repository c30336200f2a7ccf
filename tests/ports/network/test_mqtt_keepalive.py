from sgcan.ports.network.mqtt_keepalive import Keepalive


def test_one_ping_is_out_at_a_time_and_a_silent_broker_is_gone_after_the_interval():
    keepalive = Keepalive(10, now=0)
    assert [keepalive.ping_is_due(now) for now in (7, 9, 18)] == [False, True, False]
    assert [keepalive.is_overdue(now) for now in (19, 19.1)] == [False, True]
    keepalive.ponged()
    assert (keepalive.is_overdue(30), keepalive.ping_is_due(30)) == (False, True)


def test_a_ping_behind_data_gets_time_for_that_to_be_read():
    keepalive = Keepalive(10, now=0)
    keepalive.wrote(30_000)
    keepalive.ping_is_due(10)
    keepalive.wrote(1_000_000)
    assert [keepalive.is_overdue(now) for now in (50, 51)] == [False, True]
    keepalive.saw_life(45)
    assert [keepalive.is_overdue(now) for now in (85, 86)] == [False, True]
    keepalive.ponged()
    keepalive.ping_is_due(100)
    assert [keepalive.is_overdue(now) for now in (170, 171)] == [False, True]
