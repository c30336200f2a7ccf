import pytest

from sgcan.ports.rates import check_rate
from sgcan.system.errors import OpenError


@pytest.mark.parametrize(("asked", "actual"), [(9600, 9600), (666_000, 666_666), (83_300, 83_333)])
def test_a_rounded_name_is_the_same_rate(asked, actual):
    assert check_rate(asked, actual, "bit/s", "mend it") == []


@pytest.mark.parametrize(("asked", "actual", "off"), [(750_000, 727_272, "3.0%"), (100, 105, "5.0%")])
def test_within_five_percent_is_a_warning(asked, actual, off):
    (warning,) = check_rate(asked, actual, "bit/s", "mend it")
    assert f"runs at {actual} bit/s" in warning and off in warning


@pytest.mark.parametrize(("asked", "actual"), [(800_000, 750_000), (750_000, 800_000), (230_400, 9600)])
def test_beyond_that_is_an_error(asked, actual):
    with pytest.raises(OpenError, match=f"{asked} baud.* {actual}; mend it"):
        check_rate(asked, actual, "baud", "mend it")
