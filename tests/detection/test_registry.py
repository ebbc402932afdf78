"""The contract that every registered detector keeps."""

import pkgutil

import dialogue_signals
import numpy as np
import pytest
from detection_signals import detect, detect_gaps, encoded, pushed_in
from glitch_signals import chord, coloured, dipped, gaussian, talk, with_phone_buzz
from scipy.signal import butter, sosfiltfilt

from gapfill_cli.audio.source import ArraySource
from gapfill_cli.damage.kind import Kind
from gapfill_cli.detection import detectors, scan
from gapfill_cli.detection.registry import PASSES
from gapfill_cli.detection.settings import DetectSettings

DETECTORS = [detector for detectors in PASSES for detector in detectors]


def name_of(detector):
    function = detector.find.__name__.removeprefix("find_")
    return detector.find.__module__.rpartition(".")[2] if function == "find" else function


def damaged_for(name):
    """Return audio that holds the named detector's kind of damage."""
    audio, span = chord(), slice(30_000, 34_000)
    match name:
        case "invalid_samples":
            audio[span] = np.nan
        case "zero_bursts":
            audio[span][::40] = audio[span][1::40] = 0
        case "stuck_values":
            audio[span][::37] = -1
        case "byte_misalignment":
            audio[span] = (8 * audio[span] + 1) % 2 - 1
        case "noise":
            audio[span] = 0.2 * coloured(4_000, 48_000, (300, 3_400))
        case "soft_dropouts":
            audio[span] = 1e-4 * gaussian(4_000)
        case "dropouts":
            audio[span] = 0
        case "stalls":
            audio = pushed_in(audio, 30_000, np.zeros((20_000, 1)))
        case "repeats":
            audio = pushed_in(audio, 30_000, audio[30_000 - 1_024 : 30_000])
        case "dialogue":
            audio = (dialogue_signals.talk() + dialogue_signals.beeps([0.3]))[:, None]
        case "faded_repeats":
            audio[30_000:30_480] = 0.7 * audio[29_520:30_000]
        case "phone_buzz":
            audio = with_phone_buzz(audio, 48_000, 0.4, 1.0)
        case "end_spikes":
            audio[2] += 0.5
        case "bad_frames":
            audio[30_000:31_152] += 0.3 * coloured(1_152, 48_000, (3_000, 7_000)) * np.hanning(1_152)[:, None]
        case "treble_holes":
            audio[span] = sosfiltfilt(butter(10, 3_000, fs=48_000, output="sos"), audio, axis=0)[span]
        case "buzz":
            audio[::800] += 0.2
        case "clicks" | "record_noise":
            audio[30_000] += 0.5
        case "dialogue":
            audio = talk()
            audio[40_000:52_000] += 0.1 * np.sin(0.4 * np.arange(12_000))[:, None]
        case "dips":
            audio = dipped(np.hstack([audio, 0.8 * audio]), 48_000, 30_000, 40_000)
    return encoded(audio, "FLOAT")


def test_every_detector_is_registered_once():
    modules = [module.name for module in pkgutil.iter_modules(detectors.__path__)]
    assert {each.find.__module__.rpartition(".")[2] for each in DETECTORS} >= set(modules)
    assert len({each.find for each in DETECTORS}) == len(DETECTORS)


@pytest.mark.parametrize("detector", DETECTORS, ids=name_of)
def test_a_detector_returns_named_numbers_and_changes_neither_argument(detector, monkeypatch):
    found = []

    def checked(block, damage_mask):
        def state():
            return block.samples.tobytes(), damage_mask.tobytes(), block.detections

        before = state()
        for candidate in detector.find(block, damage_mask):
            assert state() == before
            found.append(candidate)
            yield candidate
            before = state()  # the scanner has recorded the candidate
        assert state() == before
        assert not (block.samples.flags.writeable or damage_mask.flags.writeable)

    passes = [
        [each._replace(find=checked) if each is detector else each for each in group] for group in PASSES
    ]
    monkeypatch.setattr(scan, "PASSES", passes)
    name = name_of(detector)
    detect_gaps(
        ArraySource(damaged_for(name), 48_000),
        DetectSettings(crackle=name == "record_noise", dialogue=name == "dialogue"),
    )
    assert found
    for candidate in found:
        assert candidate.start < candidate.stop and isinstance(candidate.kind, Kind)
        assert 0 <= detector.score(candidate.features) <= 1


@pytest.mark.parametrize(
    ("name", "kind"), [("dropouts", Kind.ZEROS), ("stalls", Kind.STALL), ("dips", Kind.DIP)]
)
def test_a_gap_takes_its_label_and_action_from_its_kind(name, kind):
    (gap,) = detect(damaged_for(name))
    assert (gap.kind, gap.label, gap.action) == (kind, kind.label, kind.action)
