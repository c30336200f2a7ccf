"""Raw values that are no values, and scaling."""

from decimal import ROUND_HALF_EVEN, Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgcan.signals import labels

J1939 = 'BA_DEF_DEF_ "ProtocolType" "J1939";'
VOLTS, AMPS = '10@1+ (0.5,0) [0|510.5] "V"', '16@1- (0.1,0) [-3276.8|3276.7] "A"'
GEAR, GEARS = '3@1+ (1,0) [0|4] ""', '0 "Invalid" 1 "P" 2 "R" 3 "N" 4 "D" 5 "Sport" 7 "SNA"'
SWITCH = '2@1+ (1,0) [0|3] "bit"'


@pytest.fixture
def shown(site):
    """The status of a signal at bit 0, once it has been sent with this raw value: a number, or why not."""

    def show(signal, named, raw, keys="", more=""):
        text = f"BO_ {0x98FEF1FE} M: 8 N\n SG_ S : 0|{signal} N\nVAL_ {0x98FEF1FE} S {named};\n{more}"
        plant = site(f'address = 0, signal = "M.S", type = "float64"{keys}', text=text)
        plant.hear(f"18FEF1FE#{raw.to_bytes(8, 'little', signed=raw < 0).hex()}", 1)
        entry = plant.entry(0, 1)
        assert (plant.read(0, 4, 1) == "exception 0B") == (entry["value"] is None)
        return (
            f"{entry['state']} {entry.get('label', '')}".strip() if entry["value"] is None else entry["value"]
        )

    return show


@pytest.mark.parametrize(
    ("signal", "named", "raw", "wanted"),
    [
        (VOLTS, '1023 "Fault"', 1023, "invalid Fault"),
        (VOLTS, '1022 "Waking"', 1022, "invalid Waking"),  # Any label outside the range.
        (VOLTS, '1021 "Full" 1023 "Fault"', 1021, 510.5),
        (VOLTS, '0 "not available"', 0, "invalid not available"),
        (AMPS, '-32768 "SNA"', -32768, "invalid SNA"),
        (AMPS, '32768 "SNA"', -32768, "invalid SNA"),  # As Tesla's files write it.
        (AMPS, '-32768 "SNA"', -1, -0.1),
        ('32@1+ (1,0) [0|0] "s"', '-1 "Error"', 0xFFFFFFFF, "invalid Error"),
        ('8@1+ (1,0) [0|0] ""', '255 "Invalid"', 255, "invalid Invalid"),
        ('8@1+ (1,-40) [0|0] "degC"', '0 "Off" 255 "无效"', 255, "invalid 无效"),
        ('8@1+ (1,0) [0|100] ""', '0 "Empty" 254 "Waking" 255 "Asleep"', 254, "invalid Waking"),
        ('8@1+ (1,0) [0|255] ""', '16 "Idle" 32 "Run" 64 "Fault"', 64, 64),
        ('8@1+ (1,0) [0|0] "%"', '0 "Empty" 100 "Full" 255 "SNA"', 255, "invalid SNA"),
        (GEAR, '0 "P" 1 "R" 7 "Fault"', 7, "invalid Fault"),
        (GEAR, GEARS, 0, 0),
        (GEAR, GEARS, 5, 5),  # The range is wrong.
        (GEAR, GEARS, 7, "invalid SNA"),
        ('1@1+ (1,0) [0|1] ""', '1 "Fault"', 1, 1),
        ('2@1+ (1,0) [0|3] "SED"', '0 "OK" 3 "Faulty"', 3, 3),
        ('8@1+ (1,0) [0|0] "-"', '1 "Cell fault" 2 "Fan error"', 2, 2),
        ('10@1+ (0.5,0) [0|450] "V"', "", 1023, "invalid"),
        ('10@1+ (0.5,0) [0|450] "V"', "", 1022, 511),
        ('10@1+ (0.5,0) [0|511.4] "V"', "", 1023, 511.5),  # The range is rounded.
        ('10@1+ (0.5,0) [0|0] "V"', "", 1023, 511.5),
        ('8@1- (1,0) [-100|100] ""', "", -128, "invalid"),
        ('8@1- (1,0) [-100|100] ""', "", 127, "invalid"),
        ('8@1- (1,0) [-100|100] ""', "", -1, -1),
        ('8@1- (1,0) [0|100] ""', "", -1, "invalid"),
        ('8@1+ (-1,255) [5|255] ""', "", 255, "invalid"),
        ('32@5- (1,0) [0|100] ""', '-999 "No data"', 0xC479C000, "invalid No data"),
    ],
)
def test_labels_and_ranges(shown, signal, named, raw, wanted):
    assert shown(signal, named, raw) == wanted


@pytest.mark.parametrize("invalid", ["[-2]", "[0xFFFE]", '["0xFFFE", "7"]', "65534"])
def test_an_entry_names_more_raw_values(shown, invalid):
    assert [shown(AMPS, "", raw, f", invalid = {invalid}") for raw in (-2, -3)] == ["invalid", -0.3]


def test_all_64_bits_of_such_a_value_count(shown):
    found = [shown('64@1+ (1,0) [0|0] ""', "", 2**63 - n, f", invalid = [{2**63 - 1}]") for n in (1, 2)]
    assert found == ["invalid", 2**63 - 2]


@pytest.mark.parametrize(
    ("signal", "named", "raw", "wanted"),
    [
        ('16@1+ (0.125,0) [0|8191.875] "rpm"', "", 0xFFFF, "not-available"),
        ('16@1+ (0.125,0) [0|8191.875] "rpm"', '65024 "Special"', 0xFE00, "error Special"),
        ('8@1- (1,-40) [-40|210] "degC"', "", 0xFF, "not-available"),
        ('8@1- (1,-40) [0|0] "degC"', "", 0xFE, "error"),
        ('8@1- (1,-40) [-168|87] "degC"', "", 0x82, 90),
        ('16@1- (0.125,0) [0|8031.875] "rpm"', "", 0x9C40, 5000),
        ('16@1- (0.1,0) [0|0] "A"', "", -1, "not-available"),
        ('16@1- (0.1,0) [0|0] "A"', "", -2000, -200),
        ('16@1- (0.1,0) [-1000|1000] "A"', "", -1, -0.1),  # Its maker means the sign.
        ('16@1- (0.125,0) [-4096|4095.875] "rpm"', "", -1, "not-available"),
        (SWITCH, '0 "OK" 2 "Fault active" 3 "Not installed"', 2, 2),
        (SWITCH, '0 "Off" 1 "On" 3 "Don\'t care"', 3, "not-available Don't care"),
        (SWITCH, '2 "Normal"', 2, 2),
        (SWITCH, '2 "Normal"', 3, "not-available"),
        (SWITCH, '0 "Off" 1 "On" 2 "ErrorIndicator" 3 "NotAvailable"', 2, "error ErrorIndicator"),
        ('8@1+ (1,-125) [-125|125] "gear value"', '251 "Park"', 251, 126),
    ],
)
@pytest.mark.parametrize(("keys", "more"), [(", j1939 = true", ""), ("", J1939)])
def test_j1939(shown, signal, named, raw, wanted, keys, more):
    assert shown(signal, named, raw, keys, more) == wanted


def test_an_entry_may_deny_that_its_message_is_j1939(shown):
    assert shown('8@1+ (1,0) [0|0] ""', "", 255, ", j1939 = false", J1939) == 255


@pytest.mark.parametrize(
    ("signal", "raw", "wanted"),
    [
        ('16@1- (0.004,0) [0|0] "%"', 0x7FFF, "not-available"),
        ('16@1- (0.004,0) [0|0] "%"', 0x7FFE, "error"),
        ('16@1- (0.004,0) [0|0] "%"', 0x7FFD, "reserved"),
        ('16@1- (0.004,0) [0|0] "%"', -1, -0.004),
        ('16@1+ (1,0) [0|0] ""', 0xFFFF, "not-available"),
        ('16@1+ (1,0) [0|0] ""', 0xFFFC, 0xFFFC),
        ('2@1+ (1,0) [0|0] ""', 2, 2),
        ('2@1+ (1,0) [0|0] ""', 3, "not-available"),
        ('1@1+ (1,0) [0|0] ""', 1, 1),
    ],
)
def test_nmea_2000(shown, signal, raw, wanted):
    assert shown(signal, "", raw, ", nmea2000 = true", J1939) == wanted


def test_the_words_for_no_value():
    none = ["Fault", "SENSOR_FAULTY", "signal error", "Invalid", "NotAvailable", "N/A", "BMS_SOC_SNA"]
    none += ["NoDataExists", "Fehlerwert", "电池故障"]
    values = ["Default", "No Fault", "NotFaulted", "no_error", "error-free", "kein_Fehler", "无故障"]
    values += ["Terrain", "Initiate", "Valid", "Available", "Park"]
    assert list(filter(labels.means_no_value, none + values)) == none


def test_the_log_gives_the_label(site):
    plant = site(
        'address = 0, signal = "M.S"', text=f'BO_ 1 M: 8 N\n SG_ S : 0|{VOLTS} N\nVAL_ 1 S 1023 "Fault";'
    )
    plant.hear("001#FF03", 1)
    assert plant.read(0, 1, 1) == "exception 0B" and plant.warnings[0].endswith('(labelled "Fault")')


decimals = st.sampled_from(["1", "0.1", "0.01", "0.05", "0.125", "-0.3", "2", "0.001"])


@given(decimals, decimals, decimals, st.integers(0, 255))
def test_a_half_goes_to_the_even_number(site, factor, offset, scale, raw):
    text = f'BO_ 1 M: 8 N\n SG_ S : 0|8@1+ ({factor},{offset}) [0|0] "" N\n'
    plant = site(f'address = 0, signal = "M.S", type = "int32", scale = {scale}', text=text)
    plant.hear(f"001#{raw:02X}", 1)
    wanted = ((raw * Decimal(factor) + Decimal(offset)) / Decimal(scale)).to_integral(ROUND_HALF_EVEN)
    assert int.from_bytes(bytes.fromhex(plant.read(0, 2, 1)), signed=True) == wanted


@pytest.mark.parametrize(("raw", "register"), [(15, "0002"), (25, "0002"), (35, "0004"), (14, "0001")])
def test_hundredths_at_a_scale_of_a_tenth(site, raw, register):
    plant = site(
        'address = 0, signal = "M.S", scale = 0.1', text='BO_ 1 M: 8 N\n SG_ S : 0|8@1+ (0.01,0) [0|0] "" N'
    )
    plant.hear(f"001#{raw:02X}", 1)
    assert plant.read(0, 1, 1) == register
