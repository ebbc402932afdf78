import json
import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from batches import BATCH, SUMMARY, running, statuses, summary, unfinished, write_tape
from command_line import GAPFILL, RATE_HZ, contents, gapfill, posix_only, read_take, wait_until, write_take
from ffmpeg import ffmpeg

from gapfill_cli.batch import task


def test_layout_masks_and_bytes_for_any_number_of_jobs():
    write_tape("a.wav")
    write_tape("day 1/a.wav", ".txt", "0.5\t0.51\tdropout\n")
    write_tape("day 1/deep/B.WAV", ".CSV", "start,end\n0.5,0.51\n")
    Path("tapes/._a.wav").write_text("a resource fork")
    for jobs in (1, 2):
        assert gapfill(*BATCH, f"out{jobs}", "--jobs", jobs, "--context", "50ms").returncode == 0
    assert contents("out1") == contents("out2")
    assert contents("out1").keys() == {"a.wav", "day 1/a.wav", "day 1/deep/B.WAV", SUMMARY}
    gapfill("temporal-ar", "tapes/day 1/a.wav", "--gap", "0.5:0.51", "--context", "50ms", "-o", "alone.wav")
    assert Path("alone.wav").read_bytes() == contents("out1")["day 1/a.wav"]


def test_a_mask_may_ask_for_attenuation():
    write_tape("a.wav", mask='[{"start": 1.3, "end": 1.7, "action": "attenuate"}]', seconds=3)
    audio = soundfile.read("tapes/a.wav")[0] / 2
    audio[11_000:13_000] += 0.2 * np.hanning(2000) * np.sin(2 * np.pi * 1900 * np.arange(2000) / RATE_HZ)
    soundfile.write("tapes/a.wav", audio, RATE_HZ)
    assert gapfill(*BATCH, "out").returncode == 0
    gapfill("temporal-ar", "tapes/a.wav", "--attenuate", "1.3:1.7", "-o", "alone.wav")
    assert contents("out")["a.wav"] == Path("alone.wav").read_bytes() != Path("tapes/a.wav").read_bytes()


def test_options_may_come_before_the_engine():
    write_tape("a.wav")
    assert gapfill("batch", "--out-dir", "auto", "--context", "50ms", "temporal-ar", "tapes").returncode == 0


def test_failures_come_last_and_stop_nothing():
    write_tape("a.wav", mask="[[0.5,")
    write_tape("b.wav")
    write_tape("c.wav", mask_suffix=None)
    write_tape("d.wav")
    Path("tapes/d.wav").write_text("not audio")
    done = gapfill("batch", "temporal-ar", "tapes", "gone.wav", "--out-dir", "out")
    assert done.returncode == 1
    assert [line.split(": ")[:2] for line in done.stderr.splitlines()[-4:]] == [
        ["Warning", "tapes/c.wav"],
        ["Error", "tapes/a.wav"],
        ["Error", "tapes/d.wav"],
        ["Error", "gone.wav"],
    ]
    assert list(statuses().values()) == ["repaired", "no mask", "failed", "failed", "failed"]
    assert contents("out").keys() == {"b.wav", SUMMARY}


def test_detection_needs_no_masks_and_a_lossy_file_becomes_wav():
    write_tape("a.wav", mask_suffix=None)
    soundfile.write("tapes/b.ogg", write_take("clean.wav"), RATE_HZ)
    assert gapfill(*BATCH, "out", "--detect").returncode == 0
    assert statuses() == {"a.wav": "repaired", "b.wav": "no gaps"}
    assert read_take("out/a.wav")[4000:4080].any()


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("tapes/x tapes/y --out-dir out", 2, "tapes/x/a.wav and tapes/y/a.wav collide"),
        ("tapes/x/a.wav tapes/y/a.wav --out-dir out", 2, "collide"),
        ("tapes --out-dir tapes", 2, "would overwrite the input"),
        ("tapes/x --out-dir tapes/x --skip-existing", 2, "would overwrite the input"),
        ("tapes --out-dir out --report tapes/x/a.json", 2, "would overwrite the mask"),
        ("tapes --out-dir out --pad soon", 2, "not a time"),
        ("tapes --out-dir out --context 1h", 2, "--context"),
        ("tapes/z --out-dir out", 2, "--detect"),
        ("empty --out-dir out", 1, "No audio files"),
        ("tapes --out-dir tapes/x/a.json", 1, "Cannot make the folder"),
    ],
)
def test_the_whole_batch_is_checked_first(arguments, status, cause):
    write_tape("x/a.wav")
    write_tape("y/a.wav")
    write_tape("z/a.wav", mask_suffix=None)
    Path("empty").mkdir()
    before = contents(".")
    done = gapfill("batch", "temporal-ar", *arguments.split())
    assert done.returncode == status
    assert cause in done.stderr
    assert contents(".") == before


def test_a_dry_run_writes_nothing():
    write_tape("a.wav")
    done = gapfill(*BATCH, "out", "--dry-run", "--report", "-")
    assert [row["status"] for row in json.loads(done.stdout)["rows"]] == ["planned"]
    assert not Path("out").exists()


def test_resuming_keeps_outputs_and_their_rows_and_never_reads_its_own_outputs():
    write_tape("=a.wav", mask='[{"start": 0.5, "end": 0.51, "label": "=1+1"}]')
    gapfill(*BATCH, "tapes/out", "--detect")
    [first_row] = summary("tapes/out")
    Path("tapes/out/=a.wav").write_text("kept")
    write_tape("b.wav")
    assert gapfill(*BATCH, "tapes/out", "--detect", "--skip-existing").returncode == 0
    assert Path("tapes/out/=a.wav").read_text() == "kept"
    assert first_row in summary("tapes/out")
    assert first_row["label"].startswith("'=1+1")
    assert contents("tapes/out").keys() == {"=a.wav", "b.wav", SUMMARY}


def test_the_summary_starts_with_the_least_confident_and_doubt_fails_the_batch():
    write_tape("a.wav", mask="[[0.5, 0.51], [0.1, 0.3]]")
    write_tape("b.wav", mask="[[0.5, 0.51], [0.6, 0.95]]")
    done = gapfill("batch", "auto", "tapes", "--out-dir", "out", "--min-confidence", 1)
    assert done.returncode == 1
    assert "left unrepaired" in done.stderr.splitlines()[-1]
    confidences = [float(row["confidence"]) for row in summary()]
    assert len(confidences) == 4
    assert confidences == sorted(confidences)


@pytest.mark.skipif(sys.platform != "linux", reason="only forked workers see the patch")
def test_a_file_that_kills_its_worker_fails_alone(monkeypatch):
    def repair_opened(source, output, gaps, dry_run, options, sidecars):
        if source.path.name == "b.wav":
            options["progress"] = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
        return real(source, output, gaps, dry_run, options, sidecars)

    real = task.repair_opened
    monkeypatch.setattr(task, "repair_opened", repair_opened)
    for name in "abcd":
        write_tape(f"{name}.wav")
    assert gapfill(*BATCH, "out", "--jobs", 2).returncode == 1
    assert statuses() == {"a.wav": "repaired", "b.wav": "failed", "c.wav": "repaired", "d.wav": "repaired"}
    assert contents("out").keys() == {"a.wav", "c.wav", "d.wav", SUMMARY}


@posix_only
def test_a_killed_batch_leaves_only_whole_files_and_resumes(expected):
    with running(GAPFILL, *BATCH, "out", "--jobs", "2") as process:
        wait_until(lambda: Path("out", SUMMARY).exists() and unfinished())
        os.killpg(process.pid, signal.SIGKILL)
    finished = {name: data for name, data in contents("out").items() if name.endswith(".wav")}
    assert finished.items() < expected.items()
    assert gapfill(*BATCH, "out", "--skip-existing").returncode == 0
    assert contents("out") | {SUMMARY: b""} == expected | {SUMMARY: b""}
    assert statuses().keys() == expected.keys() - {SUMMARY}


def test_patterns_are_expanded_where_the_shell_does_not():
    for name in ("a [1].wav", "b [1].wav", "c.wav", "d/e.wav"):
        write_tape(name)
    assert gapfill("batch", "temporal-ar", "tapes/? [1].wav", "*/d", "--out-dir", "out").returncode == 0
    assert statuses().keys() == {"a [1].wav", "b [1].wav", "e.wav"}
    assert "*.aif: no such file" in gapfill("batch", "temporal-ar", "*.aif", "--out-dir", "out").stderr


@pytest.mark.parametrize("has_ffmpeg", [True, False])
def test_videos_in_a_folder_neither_collide_nor_fail_for_want_of_ffmpeg(monkeypatch, has_ffmpeg):
    write_tape("a.wav")
    write_tape("b.wav")
    ffmpeg("-i", "tapes/a.wav", "tapes/a.mov", "tapes/b.mov")
    Path("tapes/b.wav").unlink()
    if not has_ffmpeg:
        monkeypatch.setenv("PATH", "")
    done = gapfill(*BATCH, "out")
    assert done.returncode == 0 and "a.mov" in done.stderr
    assert Path("out/b.wav").exists() == has_ffmpeg == ("PATH" not in done.stderr)


def test_reports_are_written_even_if_the_summary_cannot_be():
    write_tape("a.wav")
    Path("out", SUMMARY).mkdir(parents=True)
    done = gapfill(*BATCH, "out", "--report", "all.json")
    assert done.returncode == 1 and f"{SUMMARY}: it is a folder" in done.stderr
    assert "a.wav" in Path("all.json").read_text()
