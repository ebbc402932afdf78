import json

import pytest
from batches import BATCH, write_tape
from command_line import contents, gapfill


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def expected():
    """Write an archive that takes a moment, and return what an undisturbed batch makes of it."""
    for number in range(6):
        write_tape(f"{number}.wav", mask=json.dumps([[n / 2, n / 2 + 0.03] for n in range(1, 8)]), seconds=4)
    gapfill(*BATCH, "expected", "--jobs", 1)
    return contents("expected")
