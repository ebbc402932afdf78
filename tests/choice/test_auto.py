import numpy as np
import pytest
import soundfile
from signals import excerpt_of, harmonic_tone, level_db, sdr_db
from spectral_signals import drums

from gapfill_cli import repair_array
from gapfill_cli.choice.confidence import assess
from gapfill_cli.choice.talk import talk_margin
from gapfill_cli.engines.contract import Fill

RATE_HZ = 8000
TIME_S = np.arange(8 * RATE_HZ) / RATE_HZ
RNG = np.random.default_rng(0)
NOISE = 0.05 * RNG.standard_normal(len(TIME_S))
TONE = harmonic_tone(RATE_HZ, 8)[:, 0]


def plucked(pitches_hz, note_s=0.25):
    time_s = TIME_S[: round(note_s * RATE_HZ)]
    return np.concatenate([0.5 * np.sin(2 * np.pi * hz * time_s) * np.exp(-10 * time_s) for hz in pitches_hz])


def talk():
    syllables = []
    for _ in range(40):
        time_s = TIME_S[: RNG.integers(900, 2200)]
        cycles = RNG.uniform(100, 220) * (time_s + RNG.uniform(-0.8, 0.8) * time_s**2)
        vowel = sum(RNG.random() / n * np.sin(2 * np.pi * n * cycles) for n in range(1, 12))
        syllables += [0.2 * vowel * np.hanning(len(time_s)) ** 0.5, np.zeros(RNG.integers(300, 1200))]
    return np.concatenate(syllables)[: len(NOISE)] + NOISE / 50


GLIDE = sum(0.2 / n * np.sin(2 * np.pi * n * (200 + 15 * TIME_S) * TIME_S) for n in (1, 2, 3)) + NOISE / 50
LOOP = np.tile(plucked([262, 330, 392, 523, 440, 349]), 5)
TUNE = plucked(RNG.uniform(200, 1200, 32)) + NOISE / 50
TALK = talk()


def auto(audio, gap, **options):
    repaired, repair = repair_array(audio, RATE_HZ, [gap], engine="auto", **options)
    [result] = repair.gaps
    return repaired, result, slice(result.gap.start, result.gap.stop)


@pytest.mark.parametrize(
    ("audio", "gap", "engine", "least_db"),
    [
        (TONE, "4:+1ms", "temporal-ar", 30),
        (TONE, "4:+50ms", "temporal-ar", 30),
        (TONE, "4:+600ms", "temporal-ar", 25),
        (GLIDE, "4:+300ms", "lp-sinusoidal", 15),
        (LOOP, "3.1:+1s", "repet", 40),
        (TUNE, "3.9:+200ms", "hybrid", -6),
        (NOISE, "4:+500ms", "hybrid", -5),
    ],
)
def test_each_kind_of_sound_gets_its_engine(audio, gap, engine, least_db):
    repaired, result, span = auto(audio, gap)
    assert result.engine == engine
    assert result.findings["chosen_because"]
    assert sdr_db(audio[span], repaired[span]) > least_db


def test_a_hole_goes_to_repet_in_a_loop_and_to_plca_elsewhere():
    assert [auto(audio, "3.1:3.7", band="300:900")[1].engine for audio in (LOOP, TUNE)] == ["repet", "plca"]


@pytest.mark.parametrize("engine", ["hybrid", "lp-sinusoidal", "plca", "repet", "temporal-ar"])
def test_the_choice_can_be_narrowed(engine):
    assert auto(LOOP, "3.1:3.4", settings={"engines": [engine]})[1].engine == engine


def test_confidence_falls_with_length_and_with_change():
    click, short, long = (auto(TALK, gap)[1].confidence for gap in ("4:+1ms", "4:+60ms", "3:+2s"))
    assert 1 >= click > short > long >= 0
    assert min(auto(TONE, "3:+1s")[1].confidence, auto(LOOP, "3:+1s")[1].confidence) > 0.9
    assert auto(TUNE, "3:+1s")[1].confidence < 0.7


def test_a_doubtful_gap_is_left_as_it_was():
    repaired, repair = repair_array(TALK, RATE_HZ, ["1:+1ms", "3:5"], settings={"min_confidence": 0.8})
    assert [result.repaired for result in repair.gaps] == [True, False]
    assert np.array_equal(repaired[9000:], TALK[9000:])


@pytest.mark.parametrize("engine", ["auto", "temporal-ar"])
@pytest.mark.parametrize(("audio", "invented"), [(TALK, True), (TUNE, True), (TONE, False)])
def test_a_long_fill_says_when_it_is_invented(engine, audio, invented):
    warnings = repair_array(audio, RATE_HZ, ["3:4"], engine=engine)[1].gaps[0].warnings
    assert any("not recovered" in warning for warning in warnings) == invented


def test_a_borrowed_bar_is_not_called_invented():
    assert not auto(LOOP, "3:5")[1].warnings


def test_lost_words_become_a_pause_with_the_rooms_noise():
    repaired, result, _ = auto(TALK, "3:5")
    assert result.findings["faded_to_room_tone"]
    assert level_db(repaired[25_000:39_000]) == pytest.approx(level_db(NOISE / 50), abs=3)
    assert level_db(auto(TALK, "3:5", settings={"room_tone": False})[0][25_000:39_000]) > -40


def test_a_presets_reference_reaches_repet(tmp_path):
    soundfile.write(tmp_path / "take2.wav", TUNE, RATE_HZ, "FLOAT")
    (tmp_path / "mine.toml").write_text('[repet]\nreference = ["take2.wav"]')
    repaired, result, span = auto(TUNE, "3:4", preset=tmp_path / "mine.toml")
    assert result.engine == "repet"
    assert sdr_db(TUNE[span], repaired[span]) > 30


@pytest.mark.parametrize("length_ms", [170, 180, 299, 300, 301, 302, 450])
def test_a_vibrato_survives_at_any_length(length_ms):
    voice = harmonic_tone(RATE_HZ, 3, vibrato=0.03, noise_db=-45)[:, 0]
    repaired, _, span = auto(voice, f"1.3:+{length_ms}ms")
    assert sdr_db(voice[span], repaired[span]) > 10


def test_a_stroke_that_begins_in_the_gap_is_not_faded_in():
    struck = 1e-3 * NOISE + 0.5 * np.sin(2 * np.pi * 180 * TIME_S) * np.exp(-3 * np.abs(TIME_S - 4.1)) * (
        TIME_S > 4.1
    )
    assert auto(struck, "3.95:+250ms")[1].engine == "hybrid"


@pytest.mark.parametrize("length_ms", [250, 400])
def test_a_lost_syllable_is_not_droned_through(length_ms):
    repaired, result, span = auto(TALK, f"3.05:+{length_ms}ms")
    middle = (span.start + span.stop) // 2
    assert result.findings["chosen_because"] == "the sound is talk"
    assert level_db(repaired[middle - 100 : middle + 100]) < level_db(TALK) - 12


@pytest.mark.parametrize("audio", [TONE, TUNE, LOOP, NOISE, drums(RATE_HZ, 8, 0.2)[:, 0]])
def test_music_and_noise_are_not_taken_for_talk(audio):
    assert talk_margin(excerpt_of(audio[:, None], RATE_HZ, 30_000, 32_000)) < 0


@pytest.mark.parametrize("engine", ["auto", "temporal-ar"])
def test_confidence_does_not_follow_the_number_of_channels(engine):
    swell = np.repeat(RNG.uniform(0.2, 1, 40), 800)[:, None]
    many = 0.1 * swell * np.random.default_rng(1).standard_normal((len(swell), 8))
    one, eight = (
        repair_array(x, RATE_HZ, ["2:+300ms"], engine=engine)[1].gaps[0] for x in (many[:, :1], many)
    )
    assert eight.confidence == pytest.approx(one.confidence, abs=0.1)


def test_a_frozen_fill_is_trusted_less_than_one_that_moves():
    excerpt = excerpt_of(NOISE[:, None], RATE_HZ, 30_000, 34_000)
    moving, frozen = (assess(excerpt, Fill(x[:, None]))[0] for x in (NOISE[:4000], np.tile(NOISE[:100], 40)))
    assert frozen < moving - 0.01
