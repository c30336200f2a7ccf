import logging

from sgcan.system import log


def test_a_flapping_port_cannot_flood_the_log_or_forge_it(monkeypatch, caplog):
    limited = log.RateLimitedLog("port a")
    for second in range(100):
        monkeypatch.setattr(log, "monotonic", lambda second=second: second)
        limited.write(logging.WARNING, "down\nINFO ready")
    assert len(caplog.messages) == 2 * limited.BURST
    assert caplog.messages[0] == "port a: down\\nINFO ready"
