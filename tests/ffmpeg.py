"""The user's ffmpeg, which makes test files and is the reference decoder."""

import os
import shutil
import subprocess

import numpy as np
import pytest


def ffmpeg(*arguments, stdin=None):
    """Run it and return its output. Without ffmpeg the test is skipped, except in CI."""
    program = shutil.which("ffmpeg")
    if not program:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("ffmpeg is not on PATH")
    command = [program, "-v", "error", "-y", *map(str, arguments)]
    done = subprocess.run(command, input=stdin or b"", capture_output=True, check=False)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done.stdout


def decoded_by_ffmpeg(path, channels):
    data = ffmpeg("-i", path, "-map", "0:a:0", "-f", "f64le", "-")
    return np.frombuffer(data, "<f8").reshape(-1, channels)
