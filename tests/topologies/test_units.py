import random

import pytest

from qosnet.topologies import InputError
from qosnet.topologies.readers.speeds import speed_in_label
from qosnet.topologies.text import units


@pytest.mark.parametrize(
    ("parse", "texts", "expected"),
    [
        (units.parse_rate, ["10Mbps", "10 Mbit/s", "10MBPS", "0.01gbps", "1e7 bps"], 10**7),
        (units.parse_rate, ["2,5 Gbps", "2 500 Mbps", "2,500,000 kbps", "2.500,0Mbps"], 25 * 10**8),
        (units.parse_size, ["15kB", "15 KB", "15000 bytes"], 15_000),
        (units.parse_size, ["2KiB"], 2048),
        (units.parse_time, ["40ms", "0.04 S", "40000µs", "40000 US"], 40_000_000),
        (units.parse_time, ["0", 0, "0.0"], 0),
        (units.parse_fraction, ["20%", "20 %"], 0.2),
        (units.parse_rate_range, ["100Mbps..1Gbps", "100 Mbps .. 1 Gbps"], (10**8, 10**9)),
        (units.parse_time_range, ["1ms"], (10**6, 10**6)),
    ],
)
def test_spellings(parse, texts, expected):
    assert [parse(text) for text in texts] == [expected] * len(texts)


@pytest.mark.parametrize(
    ("parse", "text", "words"),
    [
        (units.parse_rate, 10, "such as 10Mbps"),
        (units.parse_rate, "10ms", "not a rate"),
        (units.parse_rate, "10MB/s", "bytes or bits"),
        (units.parse_rate, "1,500Mbps", "1500 or 1.5"),
        (units.parse_rate, "inf", "finite"),
        (units.parse_rate, "1e999Gbps", "too large"),
        (units.parse_rate, "1e99999999999bps", "finite"),
        (units.parse_time, "-1ms", "negative"),
        (units.parse_fraction, "0.2", "like 20%"),
        (units.parse_time_range, "5ms..1ms", "write 1ms..5ms"),
    ],
)
def test_refusals_show_the_fix(parse, text, words):
    with pytest.raises(InputError, match=words):
        parse(text)


def test_written_quantities_read_back_exactly():
    rng = random.Random(1)
    for amount in [0, 2**56, *(rng.randrange(10 ** rng.randint(1, 16)) for _ in range(500))]:
        assert units.parse_rate(units.format_rate(amount)) == amount
        assert units.parse_size(units.format_size(amount)) == amount
        assert units.parse_time(units.format_time(amount)) == amount
        fraction = rng.random() ** 9
        assert units.parse_fraction(units.format_fraction(fraction)) == fraction


def test_short_forms():
    assert units.human_rate(9_953_280_000) == "9.95 Gbps"
    assert units.human_rate(999_999_999) == "1 Gbps"
    assert units.human_time(87_400) == "87.4 us"


def test_speeds_in_labels():
    expected = {
        "OC192/STM64": 9_953_280_000,
        "STM-4": 622_080_000,
        "OC3 and below/STM1": 155_520_000,
        "2x10 Gbps": 20 * 10**9,
        "34-155 Mbit/s": 34 * 10**6,
        "34/45 Mbps": 34 * 10**6,
        "10GE": 10**10,
        "10-Gigabit Ethernet": 10**10,
        "10-GigE": 10**10,
        "Ten Gigabit Ethernet": 10**10,
        "10GBASE-LR": 10**10,
        "nx10GE": 10**10,
        "STM-1 x 2": 311_040_000,
        "622Mbs": 622 * 10**6,
        "100 Megabit": 10**8,
        "100BaseT": 10**8,
        "Fast Ethernet": 10**8,
        "DS-3": 44_736_000,
        "Red": None,
        "Dark fibre, 100 km": None,
        "Orange": None,
    }
    assert {label: speed_in_label(label) for label in expected} == expected
