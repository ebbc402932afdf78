"""`declip` from end to end: what changes, what stays, and where the peaks go."""

import json
import re
import struct

import numpy as np
import pytest
import soundfile
from audio_files import aiff_bytes, chunk, chunks_of, cue_chunk, read_all, saved, wav_bytes
from clipped_signals import notes, rounded, snr_db, wrapped
from command_line import gapfill

from gapfill_cli import GapfillError, UsageError, repair_array, repair_file

RATE_HZ = 8_000
TOP = 32767 / 32768
LOUD = rounded(2 * notes(1.5, RATE_HZ))
CLIPPED = LOUD.clip(-1, TOP)
INTACT = LOUD == CLIPPED
CODES = (CLIPPED * 2**15).astype(np.int16)
QUICK = ("--preset", "fast", "--jobs", "1")


def declip_array(audio, gaps=None, **options):
    return repair_array(audio, RATE_HZ, gaps, engine="declip", preset="fast", **options)


def take(path, audio=CLIPPED, subtype="PCM_16"):
    path.parent.mkdir(exist_ok=True)
    soundfile.write(path, audio, RATE_HZ, subtype)
    return path


def said(done):
    return " ".join(done.stderr.split())


def test_only_clipped_samples_change_and_only_outwards():
    limits = np.array([[-0.75, -9], [1.0, 9]])
    clean = np.column_stack([LOUD, rounded(notes(1.5, RATE_HZ, seed=1))])
    clipped = clean.clip(*limits)
    restored, repair = declip_array(clipped)
    on_limit = np.isin(clipped, limits)
    np.testing.assert_array_equal(restored[~on_limit], clipped[~on_limit])
    assert np.all(restored[on_limit] / clipped[on_limit] >= 1)
    assert snr_db(clean, restored) > snr_db(clean, clipped) + 12
    (result,) = repair.gaps
    assert (result.gap.channels, result.engine, result.gap.label) == ((0,), "declip", "clipped")
    found = result.findings
    assert (found["lower_limit"], found["upper_limit"], found["clipped_samples"]) == (
        -0.75,
        1,
        on_limit.sum(),
    )
    assert found["peak_db"] == pytest.approx(20 * np.log10(np.abs(restored).max()), abs=0.01)


def test_rippled_plateaus_are_restored():
    rippled = rounded(CLIPPED / 2 + 0.002 * np.random.default_rng(0).standard_normal(len(LOUD)))
    assert snr_db(LOUD / 2, declip_array(rippled)[0]) > snr_db(LOUD / 2, rippled) + 10


def test_wrapped_peaks_come_back_exactly(tmp_path):
    loud = rounded(1.5 * notes(1.5, RATE_HZ))
    repair = repair_file(take(tmp_path / "in.wav", wrapped(loud)), tmp_path / "out.wav", engine="declip")
    np.testing.assert_array_equal(read_all(tmp_path / "out.wav")[:, 0], loud)
    assert {(result.gap.label, result.warnings) for result in repair.gaps} == {("wrapped", ())}


def test_doubts_are_told():
    assert "largely a guess" in declip_array(LOUD.clip(-0.15, 0.15))[1].gaps[0].warnings[0]
    broken = wrapped(rounded(1.5 * notes(1.5, RATE_HZ)))
    at = int(np.argmax(np.abs(np.diff(broken)) > 1)) + 800
    broken[at : at + 1000] = np.linspace(broken[at], 0.9, 1000)
    broken[at + 1000 : at + 2000] = np.linspace(-0.9, broken[at + 2000], 1000)
    assert any("could not be unwrapped" in "".join(each.warnings) for each in declip_array(broken)[1].gaps)


@pytest.mark.parametrize(
    ("name", "subtype"), [("a.wav", "PCM_16"), ("a.wav", "PCM_U8"), ("a.wav", "ULAW"), ("a.flac", "PCM_24")]
)
def test_a_file_with_no_clipping_is_copied_with_a_word(tmp_path, name, subtype):
    path = take(tmp_path / "in" / name, notes(1.5, RATE_HZ), subtype)
    done = gapfill("declip", path, "-o", tmp_path / name, *QUICK)
    assert (done.returncode, (tmp_path / name).read_bytes()) == (0, path.read_bytes())
    assert "No clipping" in said(done)


@pytest.mark.parametrize(
    "audio", [np.zeros(1), np.ones(3), np.ones(9000), np.full(50, np.nan), CLIPPED[:300]]
)
@pytest.mark.parametrize("threshold", [None, 0.5])
def test_awkward_audio_stays_what_it_was_or_finite(audio, threshold):
    restored, _ = declip_array(audio, settings={"threshold": threshold})
    np.testing.assert_array_equal(np.isfinite(restored), np.isfinite(audio))
    assert np.nan_to_num(np.abs(restored)).max() < 10


def test_samples_that_are_not_numbers_stay_and_do_not_spread():
    audio = CLIPPED.copy()
    audio[[3000, 3001, 7000]] = np.nan, np.inf, -1e30
    restored, valid = declip_array(audio)[0], np.abs(audio) < 2
    np.testing.assert_array_equal(restored[~valid], audio[~valid])
    assert snr_db(LOUD[valid], restored[valid]) > snr_db(LOUD, CLIPPED) + 10


def test_gaps_channels_and_keeps_narrow_the_work():
    stereo, frames = np.column_stack([CLIPPED, CLIPPED[::-1]]), np.arange(len(CLIPPED))[:, None]
    keep = {"start": 0.5, "end": 0.7, "action": "keep"}
    kept = (frames >= 4000) & (frames < 5600)
    for gaps, channels, allowed in [
        (["0.2:1"], [2], (frames >= 1600) & (frames < 8000) & [False, True]),
        (None, [1], (frames >= 0) & [True, False]),
        ([keep], [], ~kept),
        (["0:1", keep], [], ~kept & (frames < 8000)),
        ([], [], frames < 0),
    ]:
        changed = declip_array(stereo, gaps, channels=channels)[0] != stereo
        assert not (changed & ~allowed).any()
        assert changed.sum() >= 0.95 * (allowed & (np.abs(stereo) >= TOP)).sum()


def test_a_span_may_be_longer_than_a_gap_and_work_follows_the_clipping():
    audio = np.zeros(70 * RATE_HZ)
    audio[: len(CLIPPED)] = audio[-len(CLIPPED) :] = CLIPPED
    steps = []
    _, repair = declip_array(audio, ["0:70"], progress=lambda *step: steps.append(step))
    assert [(each.gap.stop - each.gap.start) < len(CLIPPED) for each in repair.gaps] == [True, True]
    assert {stage for stage, done, total in steps if done == total} == {"detecting", "repairing"}


def test_blocks_join_unseen_on_any_cores_and_a_report_repeats_the_repair(tmp_path):
    loud = rounded(2.5 * notes(14, RATE_HZ))
    path, report = take(tmp_path / "in.wav", loud.clip(-1, TOP)), tmp_path / "report.json"
    runs = [("--report", report), ("--jobs", "2"), ("--mask", report)]
    for index, flags in enumerate(runs):
        assert gapfill("declip", path, "-o", tmp_path / f"{index}.wav", *QUICK, *flags).returncode == 0
    assert len({(tmp_path / f"{index}.wav").read_bytes() for index in range(3)}) == 1
    gaps, restored = json.loads(report.read_text())["gaps"], read_all(tmp_path / "0.wav")[:, 0]
    assert len(gaps) > 2
    assert sum(gap["findings"]["clipped_samples"] for gap in gaps) == np.sum((loud >= TOP) | (loud <= -1))
    for gap in gaps[1:]:
        near = slice(gap["start_sample"] - 800, gap["start_sample"] + 800)
        assert snr_db(loud[near], restored[near]) > snr_db(loud[near], loud[near].clip(-1, 1)) + 6


@pytest.mark.parametrize("level", ["0.5", "-6.0206dB", "-6.0206", "-6.0206 dBFS"])
def test_a_threshold_treats_soft_clipping(level):
    soft = np.where(np.abs(LOUD) > 0.5, np.sign(LOUD) * (0.5 + 0.2 * np.tanh(np.abs(LOUD) - 0.5)), LOUD)
    restored, _ = declip_array(soft, settings={"threshold": level})
    assert snr_db(LOUD, restored) > snr_db(LOUD, soft) + 8
    np.testing.assert_array_equal(restored[np.abs(soft) < 0.499], soft[np.abs(soft) < 0.499])


def test_a_gap_may_use_its_own_settings():
    plain = declip_array(CLIPPED, ["0:0.7", "0.8:1.5"])[0]
    own = {"start": 0.8, "end": 1.5, "use": {"engine": "declip", "settings": {"threshold": 0.8}}}
    changed = np.flatnonzero(declip_array(CLIPPED, ["0:0.7", own])[0] != plain)
    assert changed.min() >= 6400
    assert 0.79 < np.abs(CLIPPED[changed]).min() < 0.81


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"cuts": ["0:0.1"]}, UsageError, "--cut does not apply"),
        ({"inserts": ["0:0.1"]}, UsageError, "--insert does not apply"),
        ({"band": "100:200"}, UsageError, "--band does not apply"),
        ({"settings": {"gain": 3}}, UsageError, "--gain: 3 is out of range"),
        ({"settings": {"threshold": 0}}, UsageError, "--threshold: 0 is out of range"),
        ({"settings": {"threshold": "loud"}}, UsageError, "expected a number"),
        ({"gaps": [{"start": 0, "end": 1, "action": "restore"}]}, GapfillError, "asks for 'restore'"),
        ({"gaps": [{"start": 0, "end": 1, "use": "hybrid"}]}, GapfillError, "names hybrid"),
        ({"gaps": [{"start": 0, "end": 1, "use": {"settings": {"gain": -3}}}]}, GapfillError, "sets a gain"),
    ],
)
def test_what_does_not_apply_is_refused(options, error, words):
    with pytest.raises(error, match=words):
        declip_array(CLIPPED, **options)


def test_auto_never_declips_but_names_it():
    with pytest.raises(UsageError, match="not one of"):
        repair_array(CLIPPED, RATE_HZ, ["1:+5ms"], settings={"engines": ["declip"]})
    with pytest.raises(GapfillError, match="gapfill declip"):
        repair_array(CLIPPED, RATE_HZ, [{"start": 1, "end": 1.1, "use": "declip"}])
    repaired, repair = repair_array(CLIPPED, RATE_HZ, detect=True)
    assert np.abs(repaired[~INTACT]).max() <= 1
    assert "declip" in " ".join(repair.warnings)


@pytest.mark.parametrize("magic", [b"RIFF", b"RIFX", b"RF64"])
def test_a_wav_that_needs_room_becomes_floats_with_its_chunks(tmp_path, magic):
    order = ">" if magic == b"RIFX" else "<"
    before, after = chunk(b"bext", b"take one".ljust(602, b"\0"), order), chunk(b"iXML", b"<odd>", order)
    after += cue_chunk(5, 900) if order == "<" else b""
    data = wav_bytes(CODES.astype(f"{order}i2").tobytes(), before=before, after=after, magic=magic)
    done = gapfill("declip", saved(tmp_path / "in.wav", data), "-o", tmp_path / "out.wav", *QUICK)
    assert "32-bit float" in said(done)
    old, new = chunks_of(data), chunks_of((tmp_path / "out.wav").read_bytes())
    assert all(new[name] == old[name] for name in old.keys() - {b"fmt ", b"data", b"ds64"})
    assert new[b"fact"] == struct.pack(f"{order}I", len(CODES))
    restored = np.frombuffer(new[b"data"], f"{order}f4")
    np.testing.assert_array_equal(restored[np.abs(LOUD) < TOP], LOUD[np.abs(LOUD) < TOP])
    assert restored.max() > 1.3


@pytest.mark.parametrize("compression", [None, b"sowt"])
def test_an_aiff_that_needs_room_keeps_its_chunks(tmp_path, compression):
    samples = CODES.astype("<i2" if compression else ">i2").tobytes()
    data = aiff_bytes(samples, compression=compression, after=chunk(b"ANNO", b"odd", ">"), skipped=b"1234")
    repair_file(saved(tmp_path / "in.aif", data), tmp_path / "out.aif", engine="declip", preset="fast")
    assert chunks_of((tmp_path / "out.aif").read_bytes())[b"ANNO"] == b"odd"
    assert snr_db(LOUD, soundfile.read(tmp_path / "out.aif")[0]) > 25


@pytest.mark.parametrize(
    ("suffix", "subtype", "written"),
    [
        *[(suffix, "PCM_24", "FLOAT") for suffix in (".wav", ".aif", ".w64", ".caf", ".au")],
        (".wav", "PCM_32", "DOUBLE"),
        (".wav", "ALAW", "FLOAT"),
        (".wav", "FLOAT", "FLOAT"),
    ],
)
def test_intact_samples_survive_in_every_format(tmp_path, suffix, subtype, written):
    fine = (LOUD + 1e-6 * np.random.default_rng(0).standard_normal(len(LOUD))).clip(-1, TOP)
    path, output = tmp_path / f"in{suffix}", tmp_path / f"out{suffix}"
    soundfile.write(path, fine, RATE_HZ, subtype, format=suffix[1:].upper().replace("AIF", "AIFF"))
    repair_file(path, output, engine="declip", preset="fast")
    before, after, inner = read_all(path)[:, 0], soundfile.read(output)[0], np.abs(LOUD) < 0.9
    assert soundfile.info(output).subtype == written
    np.testing.assert_array_equal(after[inner], before[inner])
    assert snr_db(LOUD, after) > 22


def test_peaks_that_fit_keep_the_format(tmp_path):
    path = take(tmp_path / "in.wav", rounded(CLIPPED / 4))
    before = path.read_bytes()
    assert gapfill("declip", path, "--in-place", *QUICK).returncode == 0
    assert (path.read_bytes()[:44], path.stat().st_size) == (before[:44], len(before))
    assert snr_db(LOUD / 4, read_all(path)[:, 0]) > 25


@pytest.mark.parametrize(
    ("name", "output", "flags"),
    [("a.wav", "a.wav", ["--in-place"]), ("a.flac", "b.flac", []), ("a.wav", "b.wav", ["--gain", "-1"])],
)
def test_where_floats_will_not_do_the_gain_that_fits_is_named(tmp_path, name, output, flags):
    path = take(tmp_path / name)
    before, command = path.read_bytes(), ("declip", path, "-o", tmp_path / output, *QUICK, *flags)
    done = gapfill(*command)
    assert (done.returncode, path.read_bytes(), list(tmp_path.iterdir())) == (1, before, [path])
    gain_db = float(re.findall(r"--gain (-[\d.]*\d)", said(done))[-1])
    assert gapfill(*command, "--gain", gain_db + 0.1).returncode == 1
    done = gapfill(*command, "--gain", f"{gain_db}dB")
    assert done.returncode == 0
    assert "were clipped" not in said(done)
    lowered, gain = read_all(tmp_path / output)[:, 0], 10 ** (gain_db / 20)
    assert soundfile.info(tmp_path / output).subtype == "PCM_16"
    np.testing.assert_array_equal(lowered[np.abs(LOUD) < TOP], rounded(gain * LOUD)[np.abs(LOUD) < TOP])
    assert snr_db(gain * LOUD, lowered) > 25


def test_an_array_of_integers_needs_a_gain():
    with pytest.raises(GapfillError, match=r"'gain': -\d"):
        declip_array(CODES)
    lowered, _ = declip_array(CODES, settings={"gain": -12.0412})
    assert lowered.dtype == np.int16
    assert snr_db(LOUD, lowered / 2**13) > 25


@pytest.mark.parametrize("flags", [(), ("--gain", "-9")])
def test_undo_difference_and_page(tmp_path, flags):
    path, out, undo = take(tmp_path / "in.wav"), tmp_path / "out.wav", tmp_path / "out.undo"
    extras = ("--undo", undo, "--difference", tmp_path / "d.wav", "--report", tmp_path / "page.html")
    assert gapfill("declip", path, "-o", out, *extras, *flags, *QUICK).returncode == 0
    np.testing.assert_allclose(read_all(tmp_path / "d.wav"), read_all(path) - read_all(out), atol=1e-6)
    assert gapfill("undo", out, undo, "-o", tmp_path / "back.wav").returncode == 0
    assert (tmp_path / "back.wav").read_bytes() == path.read_bytes()
    assert "declip" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_a_dry_run_counts_and_writes_nothing(tmp_path):
    path = take(tmp_path / "in.wav")
    (result,) = repair_file(path, tmp_path / "out.wav", engine="declip", dry_run=True).gaps
    assert result.findings["clipped_samples"] == np.sum(np.abs(CLIPPED) >= TOP)
    assert list(tmp_path.iterdir()) == [path]


def test_a_batch_needs_no_masks_and_goes_on_after_a_refusal(tmp_path):
    takes, out = tmp_path / "takes", tmp_path / "out"
    loud, clean = take(takes / "loud.wav"), take(takes / "clean.wav", notes(1, RATE_HZ))
    take(takes / "packed.flac")
    done = gapfill("batch", "declip", takes, "--out-dir", out, *QUICK)
    assert (done.returncode, "FLAC has no floats" in said(done)) == (1, True)
    assert (out / "clean.wav").read_bytes() == clean.read_bytes()
    gapfill("declip", loud, "-o", tmp_path / "alone.wav", *QUICK)
    assert (out / "loud.wav").read_bytes() == (tmp_path / "alone.wav").read_bytes()
