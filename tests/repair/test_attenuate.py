"""`--attenuate` takes out an unwanted sound and keeps the sound beneath."""

import json

import numpy as np
import pytest
import soundfile
from command_line import gapfill, read_take
from signals import band_level_db, level_db, sdr_db

from gapfill_cli import GapfillError, repair_array

RATE_HZ = 16_000
SPAN_S = (3.0, 3.9)


def music(rate_hz=RATE_HZ, seconds=7.0, seed=0):
    """Return plucked notes of a pentatonic scale in a random order, over a noise floor."""
    rng = np.random.default_rng(seed)
    audio, time_s = 2e-4 * rng.standard_normal(round(seconds * rate_hz)), np.arange(rate_hz // 2) / rate_hz
    envelope = np.minimum(1, np.minimum(time_s, time_s[::-1]) / 0.01) * np.exp(-5 * time_s)
    notes = [
        envelope * sum(0.1 / n * np.sin(2 * np.pi * n * pitch_hz * time_s) for n in range(1, 8))
        for pitch_hz in (196, 220, 262, 294, 330)
    ]
    for start in range(0, len(audio) - len(time_s), rate_hz // 4):
        audio[start : start + len(time_s)] += notes[rng.integers(5)] * rng.uniform(0.6, 1)
    return audio[:, None]


def ring(time_s):
    phase = 2 * np.pi * np.cumsum(np.where(time_s * 12 % 1 < 0.5, 1250, 1610)) * time_s[1]
    return np.sin(phase) + 0.3 * np.sin(2 * phase)


def cough(time_s):
    return np.random.default_rng(1).standard_normal(len(time_s)) * np.exp(-(time_s % 0.35) / 0.08)


def with_noise(clean, rate_hz=RATE_HZ, make=ring, span_s=SPAN_S):
    """Add a sound as loud as the music, a little inside the span."""
    start, stop = round((span_s[0] + 0.1) * rate_hz), round((span_s[1] - 0.1) * rate_hz)
    time_s = np.arange(stop - start) / rate_hz
    sound = make(time_s) * np.minimum(1, np.minimum(time_s, time_s[::-1]) / 0.005)
    noisy = clean.copy()
    noisy[start:stop] += (sound * clean.std() / sound.std())[:, None]
    return noisy


def frames_of(span_s=SPAN_S, rate_hz=RATE_HZ):
    return slice(*(round(time_s * rate_hz) for time_s in span_s))


def gain_db(clean, noisy, repaired):
    return sdr_db(clean, repaired) - sdr_db(clean, noisy)


@pytest.mark.parametrize("make", [ring, cough])
@pytest.mark.parametrize("rate_hz", [8_000, 44_100, 192_000])
def test_nine_tenths_of_the_noise_goes_and_nothing_else_changes(rate_hz, make):
    clean = music(rate_hz, seconds=6)
    noisy, span = with_noise(clean, rate_hz, make), frames_of(rate_hz=rate_hz)
    repaired, repair = repair_array(noisy, rate_hz, attenuations=[SPAN_S])
    assert gain_db(clean, noisy, repaired) > 10
    assert np.array_equal(np.delete(repaired, span, axis=0), np.delete(noisy, span, axis=0))
    assert repair.gaps[0].engine is None and 0 < repair.gaps[0].confidence < 1


def test_the_findings_say_how_much_was_removed_and_where():
    noisy = with_noise(music())
    repaired, repair = repair_array(noisy, RATE_HZ, attenuations=[SPAN_S])
    findings = repair.gaps[0].findings
    fall_db = level_db(noisy[frames_of()]) - level_db(repaired[frames_of()])
    assert findings["attenuated_db"] == pytest.approx(fall_db, abs=0.06)
    assert 1100 < findings["removed_low_hz"] <= findings["removed_peak_hz"] < 1700


@pytest.mark.parametrize("scale", [1e-9, 30_000])
def test_the_level_does_not_matter(scale):
    noisy = with_noise(music())
    usual, scaled = (
        repair_array(noisy * gain, RATE_HZ, attenuations=[SPAN_S])[0] / gain for gain in (1, scale)
    )
    assert sdr_db(usual, scaled) > 60


def test_a_panned_sound_stays_in_place():
    noisy = with_noise(music()) * [1.0, -0.4]
    repaired, _ = repair_array(noisy, RATE_HZ, attenuations=[SPAN_S])
    assert sdr_db(repaired[:, 1], -0.4 * repaired[:, 0]) > 80 > sdr_db(noisy, repaired)


def test_a_band_and_a_channel_narrow_it():
    clean = music().repeat(2, axis=1)
    noisy = with_noise(clean)
    repaired, _ = repair_array(noisy, RATE_HZ, attenuations=[SPAN_S], band="2000:4000", channels=[2])
    removed = (noisy - repaired)[frames_of()]
    assert not removed[:, 0].any()
    assert band_level_db(removed, RATE_HZ, 2400, 3300) > band_level_db(removed, RATE_HZ, 0, 1800) + 30


def test_a_clean_channel_is_evidence_and_an_unrelated_one_is_not():
    clean = music()
    for other, is_used in ((clean, True), (music(seed=5), False)):
        noisy = np.hstack([with_noise(clean, make=cough), other])
        _, repair = repair_array(noisy, RATE_HZ, attenuations=[SPAN_S], channels=[1])
        assert repair.gaps[0].findings.get("used_other_microphone", False) == is_used


def test_a_reference_that_missed_the_noise_helps(tmp_path):
    clean = music(seconds=12)
    noisy = with_noise(clean, make=lambda time_s: music(seed=3)[-len(time_s) :, 0][::-1])
    soundfile.write(tmp_path / "boom.wav", 0.5 * clean[1234:], RATE_HZ, "FLOAT")
    alone, _ = repair_array(noisy, RATE_HZ, attenuations=[SPAN_S])
    helped, repair = repair_array(noisy, RATE_HZ, attenuations=[SPAN_S], references=[tmp_path / "boom.wav"])
    assert repair.gaps[0].findings["used_other_microphone"]
    assert gain_db(clean, alone, helped) > 1


def test_the_limit_leaves_the_noise_that_much_lower():
    clean = music()
    noisy = with_noise(clean)
    repaired, _ = repair_array(noisy, RATE_HZ, attenuations=[SPAN_S], max_attenuation=6)
    assert gain_db(clean, noisy, repaired) == pytest.approx(6, abs=1)


def test_masked_cells_come_back_from_a_repeat():
    """No mask could do this: in a loop of noise, a second noise lies in the same cells."""
    loop = np.random.default_rng(0).normal(0, 0.01, (19_321, 1))
    clean = np.tile(loop, (6, 1))
    noisy = clean + 2 * (with_noise(clean, make=cough) - clean)
    repaired, _ = repair_array(noisy, RATE_HZ, attenuations=[SPAN_S])
    assert sdr_db(clean[frames_of()], repaired[frames_of()]) > 10


def test_a_span_between_two_loud_sounds_is_not_its_own_repeat():
    clean = music()
    for edge in (frames_of((2.95, 3.0)), frames_of((3.9, 3.95))):
        clean[edge] += np.random.default_rng(edge.start).normal(0, 0.5, clean[edge].shape)
    noisy = clean + with_noise(music(), make=cough) - music()
    repaired, _ = repair_array(noisy, RATE_HZ, attenuations=[SPAN_S])
    assert gain_db(clean, noisy, repaired) > 6


def test_a_long_span_has_no_seams():
    clean, span_s = music(seconds=14), (4.0, 9.5)
    noisy = with_noise(clean, span_s=span_s)
    repaired, _ = repair_array(noisy, RATE_HZ, attenuations=[span_s])
    for start in range(round(4.2 * RATE_HZ), round(9.2 * RATE_HZ), RATE_HZ // 10):
        part = slice(start, start + RATE_HZ // 10)
        assert gain_db(clean[part], noisy[part], repaired[part]) > 6


@pytest.mark.parametrize("span_s", [(0.0, 0.9), (6.1, 7.0), (3.2, 3.201)])
def test_a_span_may_lie_at_an_end_or_be_tiny(span_s):
    clean = music()
    noisy = with_noise(clean, span_s=span_s if span_s[1] - span_s[0] > 0.5 else SPAN_S)
    repaired, _ = repair_array(noisy, RATE_HZ, attenuations=[span_s])
    assert gain_db(clean, noisy, repaired) > (6 if span_s[1] - span_s[0] > 0.5 else -0.01)


def test_what_a_dropout_inside_it_holds_changes_nothing():
    outputs = []
    for garbage in (0.0, np.nan, 0.9):
        noisy = with_noise(music())
        noisy[frames_of((3.4, 3.41))] = garbage
        outputs.append(
            repair_array(noisy, RATE_HZ, [(3.4, 3.41)], attenuations=[SPAN_S], engine="temporal-ar")[0]
        )
    assert np.array_equal(outputs[0], outputs[1]) and np.array_equal(outputs[0], outputs[2])


@pytest.fixture
def take(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("take.wav", with_noise(music()), RATE_HZ, "PCM_16")
    return tmp_path


def test_the_flag_a_mask_a_label_a_report_and_a_batch_give_the_same_bytes_and_undo_takes_it_back(take):
    (take / "mask.json").write_text('[{"start": 3, "end": 3.9, "action": "attenuate"}]')
    (take / "labels.txt").write_text("3.0\t3.9\tphone [Attenuate]\n")
    flags = "--attenuate 3:3.9 -o out.wav --report report.json --undo out.undo"
    assert gapfill("auto", "take.wav", *flags.split()).returncode == 0
    for engine, mask in (("hybrid", "mask.json"), ("plca", "labels.txt"), ("repet", "report.json")):
        assert gapfill(engine, "take.wav", "--mask", mask, "-o", "again.wav").returncode == 0
        assert (take / "again.wav").read_bytes() == (take / "out.wav").read_bytes()
    (take / "mask.json").rename("take.json")
    assert gapfill("batch", "auto", "take.wav", "--out-dir", "batch").returncode == 0
    assert (take / "batch/take.wav").read_bytes() == (take / "out.wav").read_bytes()
    assert gapfill("undo", "out.wav", "out.undo", "-o", "back.wav").returncode == 0
    assert (
        (take / "back.wav").read_bytes()
        == (take / "take.wav").read_bytes()
        != (take / "out.wav").read_bytes()
    )


def test_a_typed_limit_beats_a_presets(take):
    (take / "gentle.toml").write_text("[attenuate]\nmax_attenuation = 6\n")
    for typed, limit_db in (((), 6), (("--max-attenuation", "12dB"), 12)):
        flags = "--attenuate 3:3.9 --preset gentle.toml -o out.wav --report report.json"
        assert "Warning" not in gapfill("auto", "take.wav", *flags.split(), *typed).stderr
        assert (
            json.loads((take / "report.json").read_text())["settings"]["attenuate"]["max_attenuation"]
            == limit_db
        )


def test_a_span_with_nothing_foreign_is_unchanged_and_not_called_repaired(take):
    done = gapfill("auto", "take.wav", "--attenuate", "5:5.8", "--attenuate", "1:1.5", "-o", "out.wav")
    assert done.returncode == 0 and "nothing to remove" in done.stderr and "Repaired" not in done.stderr
    assert np.array_equal(read_take("out.wav"), read_take("take.wav"))


def test_with_no_intact_audio_it_says_so_and_changes_nothing(take):
    done = gapfill("auto", "take.wav", "--attenuate", "0:7", "-o", "out.wav")
    assert (
        done.returncode == 1
        and "too little intact" in done.stderr
        and "hum or hiss" in " ".join(done.stderr.split())
    )
    assert np.array_equal(read_take("out.wav"), read_take("take.wav"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("auto take.wav --attenuate hum", "notch filter"),
        ("auto take.wav --attenuate 3:4 --max-attenuation 0", "--max-attenuation"),
        ("declip take.wav --attenuate 3:4", "does not apply to declip"),
    ],
)
def test_wrong_usage_names_its_cause(take, arguments, cause):
    done = gapfill(*arguments.split(), "-o", "out.wav")
    assert done.returncode == 2 and cause in " ".join(done.stderr.split())


@pytest.mark.parametrize(("rate_hz", "cause"), [(1_000, "sample rate"), (4_000, "hum or hiss")])
def test_a_low_rate_and_an_endless_span_are_refused(rate_hz, cause):
    with pytest.raises(GapfillError, match=cause):
        repair_array(np.ones(70 * rate_hz), rate_hz, attenuations=["1:65"], band="40:70")


@pytest.mark.parametrize("held", ["music", "zeros", "noise", "loose dropout"])
def test_attenuate_is_advised_only_for_a_gap_that_still_holds_the_sound(held):
    audio = with_noise(music())
    if held != "music":
        lost = frames_of((3.3, 3.6) if held == "loose dropout" else SPAN_S)
        audio[lost] = np.random.default_rng(0).normal(0, 0.05 * (held == "noise"), audio[lost].shape)
    _, repair = repair_array(audio, RATE_HZ, [SPAN_S], engine="temporal-ar", preset="fast")
    assert any("--attenuate" in warning for warning in repair.warnings) == (held == "music")
