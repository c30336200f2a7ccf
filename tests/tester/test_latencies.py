from sgcan.tester.latencies import Latencies


def test_percentiles():
    latencies = Latencies()
    assert latencies.summary() == {}
    for ms in range(101, 0, -1):
        latencies.add(ms / 1000 + 1e-7)
    assert latencies.summary() == {"p50": 51, "p90": 91, "p99": 100, "max": 101}
