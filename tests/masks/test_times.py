import contextlib
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gapfill_cli.errors import UsageError
from gapfill_cli.masks.times import format_length, format_time, parse_band, parse_span, parse_time

seeded = settings(derandomize=True, deadline=None, database=None)
rates = st.sampled_from([8_000, 22_050, 44_100, 48_000, 192_000])


@pytest.mark.parametrize(
    "span",
    [
        "1.2:1.5",
        "1,2:1,5",
        "1.2s:1.5S",
        "1200ms:1500 ms",
        "1.2:+0.3",
        "1.2:+300ms",
        " 1.2 : +.3 ",
        "52920smp:66150smp",
        "52920smp:+13230smp",
        "0m01.2s:0m1.5s",
        "0:01.2-0:01.5",
        "0:00:01,2 - 0:00:01,5",
        "0:01.2\N{EN DASH}0:01.5",
        "0:01.2:+300ms",
        "0:01.2-+300ms",
        "1.2-1.5",
        "1200ms-66150smp",
        "12e-1:15e-1",
        "1.200004:1.499996",
    ],
)
def test_every_spelling_gives_the_same_span(span):
    assert parse_span(span, 44_100) == (52_920, 66_150)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("2m03.5s", 123.5), ("2m", 120), ("1h2m3s", 3723), ("1:02:03", 3723), ("90:00", 5400), ("-0.25", -0.25)],
)
def test_long_and_negative_times(text, seconds):
    assert parse_time(text, 1000) == seconds * 1000


@pytest.mark.parametrize(
    ("span", "cause"),
    [
        ("1.5:1.2", "ends before it starts"),
        ("1:+-1", "ends before it starts"),
        ("1:02.5:1:02.8", "take a dash"),
        ("1.2", "not a span"),
        ("1.2:", "not a span"),
        ("", "not a span"),
        ("nan:inf", "not a time"),
        ("1.5smp:9smp", "not a time"),
        ("1,000.5:2", "not a time"),
        ("1:75-1:80", "not a time"),
        ("1:1e999", "not a time"),
        ("1:" + "9" * 5000, "not a time"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_spans_name_their_fault(span, cause):
    with pytest.raises(UsageError, match=cause):
        parse_span(span, 48_000)


@seeded
@given(st.integers(0, 10**7), st.integers(0, 10**6), rates)
def test_spellings_agree_and_round_to_the_nearest_sample(start_ms, length_ms, rate_hz):
    def spellings(ms):
        yield f"{ms}ms"
        yield f"{ms // 1000},{ms % 1000:03}"
        yield f"{ms // 60_000}m{ms % 60_000 / 1000}s"
        yield format_time(ms, 1000)

    pairs = zip(spellings(start_ms), spellings(start_ms + length_ms))
    [(start, stop)] = {parse_span(f"{first}-{last}", rate_hz) for first, last in pairs}
    assert abs(start - start_ms * rate_hz / 1000) <= 0.5
    assert abs(stop - (start_ms + length_ms) * rate_hz / 1000) <= 0.5


@settings(seeded, max_examples=400)
@given(st.text("0123456789.,:+- mshpek\N{ARABIC-INDIC DIGIT ONE}", max_size=14))
def test_any_text_is_in_order_or_a_usage_error(text):
    with contextlib.suppress(UsageError):
        start, stop = parse_span(text, 48_000)
        assert start <= stop
    with contextlib.suppress(UsageError):
        low_hz, high_hz = parse_band(text)
        assert 0 <= low_hz < high_hz


@pytest.mark.parametrize(
    ("text", "band"),
    [("200:2000", (200, 2000)), ("4k:6,5kHz", (4000, 6500)), (":80Hz", (0, 80)), ("8k:", (8000, math.inf))],
)
def test_bands(text, band):
    assert parse_band(text) == band


@pytest.mark.parametrize("text", ["2000:200", "200", ":", "low:high", "-5:100", "1:2:3"])
def test_bad_bands(text):
    with pytest.raises(UsageError, match="band"):
        parse_band(text)


def test_times_are_shown_rounded_with_carry():
    assert format_time(59_9996, 10_000) == "1:00.000"
    assert format_time(3_723_500, 1000) == "1:02:03.500"
    assert [format_length(n, 48_000) for n in (3, 960, 47_990)] == ["3 smp", "20 ms", "1.00 s"]
