"""What streams, calls and codecs do to sound, and what detection must not make worse."""

import numpy as np
import pytest
import soundfile as sf
from command_line import gapfill
from detection_signals import assert_found, detect, encoded, pushed_in, times, tone
from glitch_signals import acted_on, chord, coloured, covered, gaussian, talk, with_phone_buzz, without_top
from signals import sdr_db

from gapfill_cli import repair_array
from gapfill_cli.audio.source import ArraySource
from gapfill_cli.damage.gap import Gap
from gapfill_cli.damage.kind import Kind
from gapfill_cli.detection.postprocess.context import without_chance_stalls
from gapfill_cli.detection.postprocess.merge import merge_detections
from gapfill_cli.detection.scan import survey
from gapfill_cli.dsp.spectral.regions import Band


def bright_chord(rate_hz=48_000, seconds=2.0):
    sound = chord(rate_hz, seconds)
    return sound + 0.01 * coloured(len(sound), rate_hz, (500, 0.35 * rate_hz), seed=4)


@pytest.mark.parametrize("rate_hz", [48_000, 192_000, 384_000])
@pytest.mark.parametrize("call_frames", [1_200, 4_000])
@pytest.mark.parametrize("place", [0.3, 0.5, 0.7])
def test_zeros_in_a_short_call_do_not_take_the_call_with_them(rate_hz, call_frames, place):
    audio, frames = 0.003 * gaussian(60_000), np.arange(call_frames)
    call = np.sin(0.8 * frames - 0.1 * frames**2 / call_frames) * np.hanning(call_frames)
    audio[30_000 : 30_000 + call_frames, 0] += 0.8 * call
    start = 30_000 + round(place * call_frames)
    audio[start : start + 64] = 0
    assert_found(detect(audio, rate_hz), [(start, start + 64)], slack=3)


@pytest.mark.parametrize("frames", [576, 1_152, 2_304])
def test_muted_mp3_frames_are_filled_even_if_the_sides_join(frames):
    assert_found(
        detect(pushed_in(chord(), 30_000, np.zeros((frames, 1)))), [(30_000, 30_000 + frames)], slack=1
    )


def test_nothing_is_cut_from_decoded_audio():
    stall = Gap(20_000, 21_024, (0,), action="cut", label="stall", kind=Kind.STALL)
    assert [gap.action for gap in without_chance_stalls([stall])] == ["cut"]
    assert [gap.action for gap in without_chance_stalls([stall], is_decoded=True)] == ["fill"]


@pytest.mark.parametrize("rate_hz", [8_000, 16_000, 48_000])
@pytest.mark.parametrize("lost_fraction", [0.2, 0.5])
def test_dense_held_packets_are_all_filled_and_are_no_clipping(rate_hz, lost_fraction):
    audio, size = talk(rate_hz), round(0.0075 * rate_hz)
    is_lost, held = (
        np.random.default_rng(0).random(len(audio) // size) < lost_fraction,
        np.zeros(len(audio), bool),
    )
    for start in size * (5 + np.flatnonzero(is_lost[5:-5])):
        audio[start : start + size], held[start : start + size] = audio[start - 1], True
    gaps, hints = survey(ArraySource(encoded(audio, "PCM_16"), rate_hz))
    flags = covered(gaps, len(audio))
    assert flags[held].mean() > 0.95
    assert flags[~held].mean() < 0.05
    assert hints == []


@pytest.mark.parametrize(("rate_hz", "size"), [(48_000, 480), (44_100, 882), (44_100, 512), (16_000, 320)])
@pytest.mark.parametrize("fade", ["steps", "ramp"])
@pytest.mark.parametrize("count", [1, 3])
def test_a_packet_played_again_softer(rate_hz, size, fade, count):
    audio, start = chord(rate_hz), rate_hz // 2 + 37
    packets = np.arange(count * size)[:, None] / size
    gains = 0.75 ** (packets // 1 + 1 if fade == "steps" else packets)
    audio[start : start + count * size] = gains * np.tile(audio[start - size : start], (count, 1))
    gaps = detect(audio, rate_hz)
    assert_found(gaps, [(start, start + count * size)], slack=4)
    assert gaps[0].label == "faded repeat"


@pytest.mark.parametrize(("size", "lap"), [(128, 512), (512, 2_048), (480, 9_600), (2_048, 16_384)])
def test_a_buffer_from_one_lap_earlier(size, lap):
    audio = chord()
    audio[40_000 : 40_000 + size] = audio[40_000 - lap :][:size]
    gaps = detect(audio)
    assert_found(gaps, [(40_000, 40_000 + size)], slack=2)
    assert gaps[0].label == "stale buffer"


@pytest.mark.parametrize("rate_hz", [8_000, 48_000])
@pytest.mark.parametrize("noise_rms", [1e-4, 1e-3])
def test_struck_notes_whose_period_divides_a_packet_are_no_faded_repeats(rate_hz, noise_rms):
    time_s = times(rate_hz, 0.25)
    notes = [0.5 * np.sin(2 * np.pi * hz * time_s) * np.exp(-10 * time_s) for hz in range(200, 1_200, 100)]
    audio = np.concatenate(notes)
    gaps = acted_on(detect(audio + noise_rms * gaussian(len(audio)), rate_hz))
    assert "faded repeat" not in {gap.label for gap in gaps}


def test_an_echo_and_a_sample_played_twice_are_no_copies():
    hit = 0.3 * coloured(4_000, 48_000, (200, 6_000)) * np.exp(-np.arange(4_000) / 500)[:, None]
    for gain, rest in (1, 3_000), (0.6, 0):
        assert (
            acted_on(detect(np.concatenate([0 * hit, hit, np.zeros((rest, 1)), gain * hit, 0 * hit]))) == []
        )


@pytest.mark.parametrize(("rate_hz", "cutoff_hz"), [(48_000, 4_000), (44_100, 8_000), (22_050, 3_000)])
@pytest.mark.parametrize("seconds", [0.06, 0.3])
def test_missing_treble_is_a_hole_in_that_band_only(rate_hz, cutoff_hz, seconds):
    audio, start, stop = bright_chord(rate_hz), rate_hz, round((1 + seconds) * rate_hz)
    audio[start:stop] = without_top(audio, rate_hz, cutoff_hz)[start:stop]
    gaps = detect(audio, rate_hz)
    assert_found(gaps, [(start, stop)], slack=rate_hz // 60)
    (band,) = gaps[0].regions
    assert (gaps[0].label, band.high_hz) == ("treble hole", np.inf)
    assert cutoff_hz - 600 < band.low_hz <= cutoff_hz


def test_treble_that_dies_away_between_strokes_is_no_hole():
    since_s = times(48_000, 2.0) % 0.25
    cymbal = 0.1 * coloured(96_000, 48_000, (5_000, 15_000)) * np.exp(-since_s / 0.02)
    assert detect(chord(seconds=2.0) + cymbal) == []


@pytest.mark.parametrize("band_hz", [(2_000, 5_000), (6_000, 12_000)])
def test_the_chirp_of_a_corrupt_frame_is_filled_in_its_band(band_hz):
    audio, starts = bright_chord(44_100), (20_000, 45_000, 70_000)
    for start in starts:  # one granule's window
        audio[start : start + 1_152] += (
            0.3 * coloured(1_152, 44_100, band_hz, start) * np.hanning(1_152)[:, None]
        )
    gaps = acted_on(detect(without_top(audio, 44_100, 16_000), 44_100))
    assert_found(gaps, [(start + 200, start + 952) for start in starts], slack=1_000)
    assert {gap.label for gap in gaps} == {"bad frame"}
    assert all(band.low_hz < band_hz[0] < band_hz[1] < band.high_hz for gap in gaps for band in gap.regions)


@pytest.mark.parametrize("rate_hz", [16_000, 44_100, 96_000])
@pytest.mark.parametrize("height", [0.03, -0.15])
def test_a_step_in_the_offset_is_spread_out(rate_hz, height):
    clean = tone(rate_hz, 1.5, noise_db=-70, vibrato=0.01)
    damaged = encoded(clean + height * (times(rate_hz, 1.5) > 0.7), "PCM_16")
    repaired, repair = repair_array(damaged, rate_hz, detect=True)
    assert [result.gap.label for result in repair.gaps] == ["offset step"]
    assert np.abs(np.diff(repaired - clean, axis=0)).max() < 0.05 * abs(height)


@pytest.mark.parametrize("rate_hz", [16_000, 44_100, 48_000])
def test_a_phones_buzz_is_subtracted_from_speech(rate_hz):
    clean = talk(rate_hz, 3.0)
    damaged = encoded(with_phone_buzz(clean, rate_hz, 0.8, 2.0), "PCM_16")
    repaired, repair = repair_array(damaged, rate_hz, detect=True)
    assert [result.gap.label for result in repair.gaps] == ["phone buzz"]
    assert sdr_db(clean, repaired) > sdr_db(clean, damaged) + 12
    assert np.array_equal(repaired[: rate_hz * 3 // 4], damaged[: rate_hz * 3 // 4])


@pytest.mark.parametrize("vibrato", [0, 0.01])
def test_a_note_at_a_phones_pitch_is_no_buzz(vibrato):
    assert detect(tone(seconds=2.0, pitch_hz=217, harmonics=30, vibrato=vibrato)) == []


def test_a_buzz_of_minutes_is_listed_in_pieces_that_can_be_repaired():
    found = [
        Gap(start, start + 12_000, (0,), action="restore", certainty=0.9, kind=Kind.PHONE_BUZZ)
        for start in range(0, 200_000, 11_000)
    ]
    gaps = merge_detections(found, 1_000)
    assert [gap.start for gap in gaps] == [0, *(gap.stop for gap in gaps[:-1])]
    assert gaps[-1].stop == found[-1].stop
    assert max(gap.stop - gap.start for gap in gaps) < 60_000


def test_a_hole_in_one_band_is_not_merged_into_a_click():
    hole = Gap(100, 5_000, (0,), (Band(100, 5_000, 4_000),), certainty=0.9, kind=Kind.TREBLE_HOLE)
    click = Gap(200, 210, (0,), certainty=0.9, kind=Kind.CLICK)
    assert merge_detections([hole, click], 48_000) == [hole, click]


@pytest.mark.parametrize("suffix", ["json", "txt"])
def test_new_kinds_keep_their_repair_through_a_mask(suffix, tmp_path):
    audio = with_phone_buzz(talk(16_000, 3.0), 16_000, 0.3, 1.2) + 0.1 * (times(16_000, 3.0) > 2.2)
    take, mask = tmp_path / "take.wav", tmp_path / f"mask.{suffix}"
    sf.write(take, audio, 16_000)
    assert gapfill("detect", take, "-o", mask).returncode == 0
    assert "phone buzz" in mask.read_text() and "offset step" in mask.read_text()
    assert gapfill("auto", take, "--mask", mask, "-o", tmp_path / "out.wav").returncode == 0
    expected = repair_array(sf.read(take, always_2d=True)[0], 16_000, detect=True)[0]
    assert np.abs(sf.read(tmp_path / "out.wav", always_2d=True)[0] - expected).max() < 2**-14
