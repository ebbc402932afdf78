"""What looks like damage by itself, and is explained by the rest of the file."""

import numpy as np
import pytest
from detection_signals import assert_found, detect, pushed_in, times, tone
from glitch_signals import acted_on, chord, coloured, gaussian

from gapfill_cli import repair_array
from gapfill_cli.damage.gap import Gap
from gapfill_cli.damage.kind import Kind
from gapfill_cli.detection.block import ChannelBlock
from gapfill_cli.detection.detectors.stalls import inserted_span
from gapfill_cli.detection.postprocess.context import with_temporal_prior, without_chance_stalls


def gated_phrases(count):
    """Phrases that fade to a threshold, where a hard gate cuts them off."""
    phrase = chord(16_000, 0.6) * (0.04 + np.hanning(9_600)[:, None])
    return np.concatenate(
        [part for n in range(count) for part in (np.roll(phrase, 7 * n), np.zeros((3_000, 1)))] + [phrase]
    )


@pytest.mark.parametrize("pauses", [1, 6])
def test_a_gates_pauses_are_left_but_a_dropout_among_them_is_filled(pauses):
    audio = gated_phrases(pauses)
    audio[17_000:17_900] = 0
    assert_found(acted_on(detect(audio, 16_000)), [(17_000, 17_900)], slack=2)


def test_sure_cases_nearby_raise_the_odds_of_their_own_kind_only():
    def revised(seconds, others_s, kind=Kind.SOFT_DROPOUT):
        doubtful = Gap(0, 10, (0,), certainty=0.2, kind=Kind.SOFT_DROPOUT)
        sure = [Gap(1_000 * at, 1_000 * at + 10, (0,), certainty=0.95, kind=kind) for at in others_s]
        return with_temporal_prior([doubtful, *sure], 1_000, 1_000 * seconds)[0].certainty

    # Four in a minute are four times the rate that a certainty assumes, and four times 1:4 is even.
    assert revised(600, [5, 10, 15, 20]) == pytest.approx(0.5)
    assert revised(600, [5]) == revised(600, [100, 110, 120]) == revised(600, [5, 10, 15], Kind.CLICK) == 0.2
    assert revised(10, [2, 4, 6, 8]) > 0.8


def pulsed_bass(seconds=1.0):
    cycles = 70 * times(48_000, seconds) * (1 + 0.05 * times(48_000, seconds))
    audio = (
        0.3 * np.sin(2 * np.pi * cycles) + 0.1 * np.sin(4 * np.pi * cycles + 1) + 1e-4 * gaussian(len(cycles))
    )
    for start in np.flatnonzero(np.diff(np.floor(cycles[:-50, 0]))):
        audio[start : start + 30] += 0.2 * gaussian(30, start)
    return audio


def test_the_pulses_of_a_bass_are_left_but_a_click_between_them_is_filled():
    audio = pulsed_bass()
    audio[24_400] += 0.9
    assert_found(acted_on(detect(audio)), [(24_400, 24_401)], slack=2)


def flawed_sample(plays):
    sample = 0.1 * coloured(12_000, 48_000, (200, 3_000)) * np.hanning(12_000)[:, None]
    sample[6_000:6_200] = 1e-4 * gaussian(200)
    other = chord(seconds=0.4) * np.hanning(19_200)[:, None] ** 0.2
    return np.concatenate([other, sample, other[::-1], 0.7 * sample][: 2 * plays])


def test_a_flaw_that_comes_with_each_play_of_a_sample_is_left():
    assert [gap.action for gap in detect(flawed_sample(1)) if gap.label == "hole"] == ["fill"]
    assert [gap.action for gap in detect(flawed_sample(2)) if gap.label == "hole"] == ["keep", "keep"]


@pytest.mark.parametrize("lead_in", [0, 20, 3_000])
def test_the_attack_of_a_sample_is_left(lead_in):
    audio = 0.3 * np.sin(2 * np.pi * 300 * times(44_100, 0.3)) * np.exp(-times(44_100, 0.3) / 0.08)
    audio[:130] += 0.3 * gaussian(130) * np.linspace(1, 0.2, 130)[:, None]
    audio = np.concatenate([np.zeros((lead_in, 1)), audio])
    assert acted_on(detect(audio + 1e-4 * gaussian(len(audio), 1), 44_100)) == []


def test_a_few_zeros_that_pad_a_loop_are_left():
    audio = chord(seconds=0.5) * (1.2 + np.sin(30 * times(48_000, 0.5)))
    assert acted_on(detect(np.concatenate([audio, np.zeros((300, 1))]))) == []


def test_doubtful_detections_change_nothing_and_are_reported():
    audio = flawed_sample(2)
    repaired, repair = repair_array(audio, 48_000, detect=True)
    assert np.array_equal(repaired, audio)
    assert (len(repair.gaps), len(repair.kept)) == (0, 2)
    assert "2 doubtful findings" in repair.warnings[-1]


def test_a_doubt_does_not_protect_what_the_user_marked():
    _, repair = repair_array(flawed_sample(2), 48_000, ["25190smp:25300smp"], detect=True)
    assert [(result.gap.start, result.gap.stop) for result in repair.gaps] == [(25_190, 25_300)]


def test_a_lost_packet_whose_edges_happen_to_meet_is_no_stall():
    """Two low partials over hiss: the treble cannot tell any join of like height and slope from the truth."""
    time_s = times(48_000, 3.0)
    sound = sum(0.02 * np.sin(2 * np.pi * hz * time_s + hz) for hz in (98, 147.3, 233))[:, 0]
    steps = np.gradient(sound)
    mismatch = np.abs(sound[480:] - sound[:-480]) + 12 * np.abs(steps[480:] - steps[:-480])
    sound = np.round((sound + 2e-4 * gaussian(len(sound))[:, 0]) * 2**15) / 2**15
    for start in 20_000 + np.argsort(mismatch[20_000:-20_000])[:40]:
        samples, damage_mask = sound.copy(), np.zeros((1, len(sound)), bool)
        samples[start : start + 480], damage_mask[0, start : start + 480] = 0, True
        assert inserted_span([ChannelBlock(samples, 48_000)], damage_mask, (start, start + 480)) is None


def test_a_stall_among_lost_packets_of_its_length_is_filled():
    lost = [Gap(start, start + 480, (0,), label="zeros", kind=Kind.ZEROS) for start in (1_000, 9_000)]
    stall = Gap(20_000, 20_480, (0,), action="cut", label="stall", kind=Kind.STALL)
    assert without_chance_stalls([*lost, stall])[-1] == Gap(20_000, 20_480, (0,), label="zeros")
    audio = pushed_in(tone(), 30_003, np.zeros((2_000, 1)))
    audio[1_000:1_480] = audio[9_000:9_480] = 0
    assert [gap.action for gap in detect(audio)] == ["fill", "fill", "cut"]
