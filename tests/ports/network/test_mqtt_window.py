from sgcan.ports.network.mqtt_window import ReleaseWindow


def test_large_messages_go_singly_until_the_broker_has_shown_its_pace():
    window = ReleaseWindow(horizon=1)
    assert [window.has_room(*sizes, now=0) for sizes in ((0, 9000), (195, 13), (1460, 1460))] == [
        True,
        True,
        False,
    ]
    window.confirmed(1460, now=1)
    window.confirmed(1460, now=1.5)
    assert [window.has_room(unconfirmed, 1460, now=1.9) for unconfirmed in (2920, 4380)] == [True, False]
    assert [window.has_room(1460, 1460, now) for now in (2.4, 2.6)] == [True, False]
