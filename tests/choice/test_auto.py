import numpy as np
import pytest
import soundfile
from signals import band_level_db, excerpt_of, harmonic_tone, level_db, sdr_db
from spectral_signals import drums

from gapfill_cli import repair_array
from gapfill_cli.choice.confidence import assess, features
from gapfill_cli.choice.speech import speech_probability
from gapfill_cli.engines.contract import Fill
from gapfill_cli.settings.config import EngineConfig

RATE_HZ = 8000
TIME_S = np.arange(8 * RATE_HZ) / RATE_HZ
RNG = np.random.default_rng(0)
NOISE = 0.05 * RNG.standard_normal(len(TIME_S))
TONE = harmonic_tone(RATE_HZ, 8)[:, 0]


def plucked(pitches_hz, note_s=0.25):
    time_s = TIME_S[: round(note_s * RATE_HZ)]
    return np.concatenate([0.5 * np.sin(2 * np.pi * hz * time_s) * np.exp(-10 * time_s) for hz in pitches_hz])


def speech():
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
SPEECH = speech()


def auto(audio, gap, **options):
    repaired, repair = repair_array(audio, RATE_HZ, [gap], engine="auto", **options)
    [result] = repair.gaps
    return repaired, result, slice(result.gap.start, result.gap.stop)


@pytest.mark.parametrize(
    ("audio", "gap", "engine", "least_db"),
    [
        (TONE, "4:+1ms", "temporal-ar", 30),
        (TONE, "4:+50ms", "hybrid", 30),
        (TONE, "4:+600ms", "hybrid", 25),
        (GLIDE, "4:+300ms", "hybrid", 15),
        (LOOP, "3.1:+300ms", "hybrid", 40),
        (LOOP, "3.1:+1s", "hybrid", 40),
        (LOOP, "3.1:+2.2s", "repet", 40),
    ],
)
def test_predictable_sound_gets_an_engine_that_recovers_its_waveform(audio, gap, engine, least_db):
    repaired, result, span = auto(audio, gap)
    assert result.engine == engine
    assert result.findings["chosen_because"]
    assert sdr_db(audio[span], repaired[span]) > least_db


@pytest.mark.parametrize(
    ("audio", "gap", "engine"),
    [(TONE, "4:+600ms", "temporal-ar"), (GLIDE, "4:+300ms", "lp-sinusoidal"), (LOOP, "3.1:+1s", "repet")],
)
def test_without_hybrid_the_engine_suits_the_sound(audio, gap, engine):
    repaired, result, span = auto(audio, gap, settings={"engines": ["lp-sinusoidal", "repet", "temporal-ar"]})
    assert result.engine == engine
    assert sdr_db(audio[span], repaired[span]) > 15


@pytest.mark.parametrize("length_s", [0.05, 0.3, 1, 1.9])
def test_a_gap_in_music_is_searched_for_and_drafted_once(monkeypatch, length_s):
    ran, fill = [], EngineConfig.fill
    monkeypatch.setattr(
        EngineConfig, "fill", lambda self, *given: ran.append(self.engine) or fill(self, *given)
    )
    auto(TUNE, f"3.9:+{length_s}s")
    assert ran == ["hybrid"]


def test_a_change_of_note_goes_to_hybrid_which_keeps_both_notes():
    repaired, result, span = auto(TUNE, "3.9:+200ms")
    assert result.engine == "hybrid"
    assert result.findings["chosen_because"]
    # Both notes are audible at an edge, so the fill must hold them at their level: within a factor of 2 in
    # power. It must also be nearer to the waveform than silence, whose SDR is 0 dB.
    assert level_db(repaired[span]) == pytest.approx(level_db(TUNE[span]), abs=3)
    assert sdr_db(TUNE[span], repaired[span]) > 0


def test_noise_goes_to_hybrid_which_keeps_its_spectrum():
    repaired, result, span = auto(NOISE, "4:+500ms")
    assert result.engine == "hybrid"
    assert result.findings["chosen_because"]
    # No fill can match the waveform of noise. A band of 1 kHz over 0.5 s, tapered, has about 250 independent
    # bins, so two draws differ by 0.4 dB (one sigma). The bound is three sigmas.
    for low_hz in range(0, 4000, 1000):
        fill_db, true_db = (
            band_level_db(x[span, None], RATE_HZ, low_hz, low_hz + 1000) for x in (repaired, NOISE)
        )
        assert fill_db == pytest.approx(true_db, abs=1.2)


def test_a_hole_goes_to_repet_in_a_loop_and_to_plca_elsewhere():
    assert [auto(audio, "3.1:3.7", band="300:900")[1].engine for audio in (LOOP, TUNE)] == ["repet", "plca"]


@pytest.mark.parametrize("engine", ["hybrid", "lp-sinusoidal", "plca", "repet", "temporal-ar"])
def test_the_choice_can_be_narrowed(engine):
    assert auto(LOOP, "3.1:3.4", settings={"engines": [engine]})[1].engine == engine


def test_confidence_falls_with_length_and_with_change():
    click, short, long = (auto(SPEECH, gap)[1].confidence for gap in ("4:+1ms", "4:+60ms", "3:+2s"))
    assert 1 >= click > short > long >= 0
    assert min(auto(TONE, "3:+1s")[1].confidence, auto(LOOP, "3:+1s")[1].confidence) > 0.9
    assert auto(TUNE, "3:+1s")[1].confidence < 0.7


def test_a_doubtful_gap_is_left_as_it_was():
    repaired, repair = repair_array(SPEECH, RATE_HZ, ["1:+1ms", "3:5"], settings={"min_confidence": 0.8})
    assert [result.repaired for result in repair.gaps] == [True, False]
    assert np.array_equal(repaired[9000:], SPEECH[9000:])


@pytest.mark.parametrize("engine", ["auto", "temporal-ar"])
@pytest.mark.parametrize(("audio", "invented"), [(SPEECH, True), (TUNE, True), (TONE, False)])
def test_a_long_fill_says_when_it_is_invented(engine, audio, invented):
    warnings = repair_array(audio, RATE_HZ, ["3:4"], engine=engine)[1].gaps[0].warnings
    assert any("not recovered" in warning for warning in warnings) == invented


def test_a_borrowed_bar_is_not_called_invented():
    assert not auto(LOOP, "3:5")[1].warnings


def test_lost_words_become_a_pause_with_the_rooms_noise():
    repaired, result, _ = auto(SPEECH, "3:5")
    assert result.findings["faded_to_room_tone"]
    assert level_db(repaired[25_000:39_000]) == pytest.approx(level_db(NOISE / 50), abs=3)
    assert level_db(auto(SPEECH, "3:5", settings={"room_tone": False})[0][25_000:39_000]) > -40


def test_a_presets_reference_is_recovered_from(tmp_path):
    soundfile.write(tmp_path / "take2.wav", TUNE, RATE_HZ, "FLOAT")
    (tmp_path / "mine.toml").write_text('[repet]\nreference = ["take2.wav"]')
    repaired, result, span = auto(TUNE, "3:4", preset=tmp_path / "mine.toml")
    assert result.findings["recovered_from"][0]["file"] == str(tmp_path / "take2.wav")
    assert sdr_db(TUNE[span], repaired[span]) > 30


@pytest.mark.parametrize("length_ms", [170, 180, 299, 300, 301, 302, 450])
def test_a_vibrato_survives_at_any_length(length_ms):
    voice = harmonic_tone(RATE_HZ, 3, vibrato=0.03, noise_db=-45)[:, 0]
    repaired, _, span = auto(voice, f"1.3:+{length_ms}ms")
    assert sdr_db(voice[span], repaired[span]) > 10


def test_a_struck_note_that_begins_in_the_gap_is_not_faded_in():
    struck = 1e-3 * NOISE + 0.5 * np.sin(2 * np.pi * 180 * TIME_S) * np.exp(-3 * np.abs(TIME_S - 4.1)) * (
        TIME_S > 4.1
    )
    assert auto(struck, "3.95:+250ms")[1].engine == "hybrid"


@pytest.mark.parametrize("length_ms", [250, 400])
def test_a_lost_syllable_is_not_droned_through(length_ms):
    repaired, result, span = auto(SPEECH, f"3.05:+{length_ms}ms")
    middle = (span.start + span.stop) // 2
    assert result.findings["chosen_because"] == "the sound is talk"
    assert level_db(repaired[middle - 100 : middle + 100]) < level_db(SPEECH) - 12


@pytest.mark.parametrize("audio", [TONE, TUNE, LOOP, NOISE, drums(RATE_HZ, 8, 0.2)[:, 0]])
def test_music_and_noise_are_not_taken_for_speech(audio):
    assert speech_probability(excerpt_of(audio[:, None], RATE_HZ, 30_000, 32_000)) < 0.5


@pytest.mark.parametrize("band", [TONE, TUNE, drums(RATE_HZ, 8, 0.2)[:, 0]], ids=["pad", "tune", "drums"])
@pytest.mark.parametrize("band_db", [0, -6])
def test_a_band_under_a_voice_is_not_faded_out(band, band_db):
    band = band * SPEECH.std() / band.std() * 10 ** (band_db / 20)
    repaired, result, span = auto(SPEECH + band, "3.05:+400ms")
    assert "faded_to_room_tone" not in result.findings
    # The fade would leave room tone. A fill that misses one of the tune's notes is still far above that.
    assert level_db(repaired[span][800:-800]) > level_db(band) - 10


def test_what_may_be_speech_is_neither_faded_nor_given_other_syllables(monkeypatch):
    monkeypatch.setattr("gapfill_cli.choice.auto.speech_probability", lambda excerpt: 0.7)
    findings = auto(SPEECH, "3.05:+200ms")[1].findings
    assert findings["chosen_because"] == "the sound may be talk"
    assert not {"faded_to_room_tone", "borrowed_share"} & set(findings)


@pytest.mark.parametrize(("up", "gain"), [(1, 1e-6), (2, 1), (6, 1e3)])
def test_speech_is_told_at_any_rate_and_level(up, gain):
    audio = gain * np.fft.irfft(np.fft.rfft(SPEECH), up * len(SPEECH))[:, None]
    assert speech_probability(excerpt_of(audio, up * RATE_HZ, up * 30_000, up * 32_000)) > 0.5


@pytest.mark.parametrize("engine", ["auto", "temporal-ar"])
def test_confidence_does_not_follow_the_number_of_channels(engine):
    swell = np.repeat(RNG.uniform(0.2, 1, 40), 800)[:, None]
    many = 0.1 * swell * np.random.default_rng(1).standard_normal((len(swell), 8))
    one, eight = (
        repair_array(x, RATE_HZ, ["2:+300ms"], engine=engine)[1].gaps[0] for x in (many[:, :1], many)
    )
    assert eight.confidence == pytest.approx(one.confidence, abs=0.1)


@pytest.mark.parametrize("samples", [np.tile(NOISE[:100], 40), np.zeros(4000)], ids=["buzz", "silence"])
def test_a_static_fill_in_noise_is_trusted_less_than_noise(samples):
    excerpt = excerpt_of(NOISE[:, None], RATE_HZ, 30_000, 34_000)
    noisy, static = Fill(NOISE[:4000, None]), Fill(samples[:, None])
    # The feature is a log ratio of spectral flux, clipped to [0, 1]. A spectrum that never changes must reach
    # the top. More of the same noise differs only by chance: 0.1 allows a tenth less flux.
    assert features(excerpt, static)["too_static"] == 1
    assert features(excerpt, noisy)["too_static"] < 0.1
    # Its weight is fitted, and small. The user must still see the difference, in a figure of two decimals.
    assert assess(excerpt, static)[0] < assess(excerpt, noisy)[0] - 0.01


def test_a_lone_short_gap_in_talk_is_blended_and_lost_packets_are_only_interpolated():
    lone = auto(SPEECH, "3.05:+60ms")[1]
    assert (lone.engine, lone.findings["chosen_because"]) == ("hybrid", "the sound is talk")
    assert not {"faded_to_room_tone", "borrowed_share"} & set(lone.findings)
    packets = [f"{start_s:.2f}:+60ms" for start_s in np.arange(0.2, 7.8, 0.3)]
    report = repair_array(SPEECH, RATE_HZ, packets, engine="auto")[1]
    in_talk = [gap for gap in report.gaps if gap.findings["chosen_because"] == "the sound is talk"]
    assert {gap.engine for gap in in_talk} == {"temporal-ar"}
