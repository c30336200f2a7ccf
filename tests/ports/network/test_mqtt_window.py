from sgcan.ports.network.mqtt_window import ReleaseWindow


def fill(window, size, now, first_id):
    """Send all that has room, and return the IDs."""
    ids = []
    while len(ids) < 16 and window.has_room(size, now):
        ids.append(first_id + len(ids))
        window.sent(ids[-1], size, now)
    return ids


def windows(size, seconds_for):
    """How many messages go in each of six rounds, if the broker confirms a round in one bunch."""
    window, now, counts = ReleaseWindow(horizon=0.75), 0, []
    for round_number in range(6):
        ids = fill(window, size, now, round_number * 16)
        now += seconds_for(len(ids) * size)
        for message_id in ids:
            window.confirmed(message_id)
        counts.append(len(ids))
    return counts


def test_the_window_opens_for_a_fast_broker_and_for_small_messages():
    assert windows(1460, lambda _: 0.01) == [1, 2, 4, 8, 16, 16]
    assert windows(13, lambda _: 5) == [16] * 6


def test_it_stays_narrow_for_a_slow_broker():
    assert windows(1460, lambda size: size / 3000) == [1, 2, 1, 2, 1, 2]
