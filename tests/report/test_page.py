import base64
import io
import json
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from command_line import RATE_HZ, gapfill, read_take, write_take

from gapfill_cli.audio.source import ArraySource
from gapfill_cli.masks.gap import Gap
from gapfill_cli.repair.result import GapResult, Repair
from gapfill_cli.report import page as pages
from gapfill_cli.report.json_report import report_lines

MARKUP = '</title></bdi><img src=x onerror="document.title=1">&amp;{{ 7*7 }}'


def clips_in(html):
    found = re.findall(r"data:audio/flac;base64,([^\"]+)", html)
    return [soundfile.read(io.BytesIO(base64.b64decode(clip)), always_2d=True)[0] for clip in found]


def render(audio, rate_hz, results, **repair):
    source = ArraySource(audio, rate_hz)
    settings = {"engine": "auto", "preset": None, "seed": 0}
    repair = Repair(
        repair.get("name", "in.wav"), "out.wav", rate_hz, *audio.shape, settings, results, [MARKUP]
    )
    return pages.render_page(repair, source, source, lambda *_: None)


def test_before_is_the_damage_even_in_place_and_after_edits(tmp_path):
    take, report = tmp_path / "in.wav", tmp_path / "r.html"
    write_take(take, seconds=8, channels=2, holes=[(6, 6.01)])
    before = read_take(take)
    edits = ["--cut", "1:1.05", "--insert", "3.5:+20ms", "--gap", "6:6.01"]
    assert gapfill("temporal-ar", take, *edits, "--in-place", "--report", report).returncode == 0
    after = read_take(take)
    context = round(0.6 * RATE_HZ)
    expected = [
        audio[start - context : start + length + context]
        for length, starts in [(400, (8000, 8000)), (160, (28_000, 27_600)), (80, (48_000, 47_760))]
        for audio, start in zip((before, after), starts)
    ]
    clips = clips_in(report.read_text())
    assert len(clips) == len(expected)
    assert all(any(np.array_equal(clip, wanted) for clip in clips) for wanted in expected)


def test_a_dry_run_shows_only_before(tmp_path):
    write_take(tmp_path / "in.wav")
    gapfill(
        "temporal-ar", tmp_path / "in.wav", "--gap", "0:0.1", "--dry-run", "--report", tmp_path / "r.html"
    )
    assert len(clips_in((tmp_path / "r.html").read_text())) == 1


@pytest.mark.parametrize(
    ("frames", "channels", "rate_hz", "value"),
    [(5, 1, 8000, 0.0), (3000, 16, 192_000, np.nan), (3000, 2, 100, 1e300), (3000, 2, 8000, -np.inf)],
)
def test_odd_audio_still_gives_pictures_and_clips(frames, channels, rate_hz, value):
    audio = np.zeros((frames, channels))
    audio[-2:] = value
    html = render(
        audio, rate_hz, [GapResult(Gap(frames - 2, frames, (channels - 1,)), frames - 2, "x", True)]
    )
    assert html.count("data:image/webp") == len(clips_in(html)) == 2


def test_json_stays_strict_whatever_an_engine_finds():
    findings = {"lag": np.int64(3), "fit_db": np.float32("inf"), "periods_s": np.array([0.5, np.nan])}
    result = GapResult(Gap(1, 2, (0,)), 1, "x", True, np.float32(0.5), findings=findings)
    text = "".join(report_lines(Repair("a", "b", 8000, 9, 1, {}, [result], [])))
    [gap] = json.loads(text, parse_constant=pytest.fail)["gaps"]
    assert gap["findings"] == {"lag": 3, "fit_db": None, "periods_s": [0.5, None]}


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """A page of 3,000 gaps with markup wherever a user's text can go."""
    rng = np.random.default_rng(0)
    results = [
        GapResult(Gap(50 * n, 50 * n + 9, (0,), label=MARKUP), 50 * n, "hybrid", True, float(confidence))
        for n, confidence in enumerate(rng.uniform(0.1, 1, 3000))
    ]
    worst = Gap(155_000, 155_100, (0,), label=MARKUP + "W" * 200)
    results.append(GapResult(worst, 155_000, "repet", True, 0.01, 0, (MARKUP,), {"take": MARKUP}))
    path = tmp_path_factory.mktemp("page") / "r.html"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pages, "MOST_DETAILED", 3)
        path.write_text(render(rng.normal(0, 0.1, (160_000, 1)), 8000, results, name=MARKUP), "utf-8")
    return path


def visit(browser, path, width=1280):
    page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
    trouble = []
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("console", lambda message: trouble.append(message.text))
    page.on(
        "request", lambda request: request.url.startswith(("file:", "data:")) or trouble.append(request.url)
    )
    page.goto(Path(path).as_uri())
    assert not trouble
    return page


@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_fits_and_shows_text_as_text(browser, crowded, width):
    page = visit(browser, crowded, width)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 6
    assert page.inner_text("article").count(MARKUP) == 3
    assert page.inner_text("article .badge") == "repet, confidence 0.01"
    before, after = (page.locator("figure").nth(n).bounding_box() for n in (0, 1))
    assert (before["y"] == after["y"]) == (width > 700)


def test_players_play_one_at_a_time(browser, crowded):
    page = visit(browser, crowded)
    page.click("h1")  # browsers play nothing before a gesture
    state = page.evaluate(
        """async () => {
            const [before, after] = document.querySelectorAll("audio");
            await before.play();
            await after.play();
            return [before.paused, after.paused, after.duration];
        }"""
    )
    assert state == [True, False, pytest.approx(1.2125, abs=0.01)]


def test_thousands_of_gaps_are_tabled_linked_and_sortable(browser, crowded):
    assert crowded.stat().st_size < 1_500_000
    page = visit(browser, crowded)
    page.locator("#timeline a").last.click()
    assert page.locator(":target").is_visible()
    assert not page.locator("tbody tr").last.is_visible()

    def column(number):
        return page.evaluate(
            "n => [...document.querySelectorAll('tbody tr')].map(r => r.cells[n].textContent)", number - 1
        )

    assert len(column(3)) == 2998
    assert column(3) == sorted(column(3))
    page.click("th:nth-child(1)")
    assert column(1) == sorted(column(1))
    page.dblclick("th:nth-child(3)")
    assert column(3) == sorted(column(3), reverse=True)
    page.check("#all-rows")
    assert page.locator("tbody tr").last.is_visible()


def test_a_batch_page_lists_gaps_and_failures(browser, tmp_path):
    write_take(tmp_path / "in" / "<b>a.wav")
    (tmp_path / "in" / "<b>a.json").write_text(json.dumps([{"start": 0.5, "end": 0.51, "label": MARKUP}]))
    out = tmp_path / "out"
    gapfill("batch", "temporal-ar", tmp_path / "in", "<i>.wav", "--out-dir", out, "--report", out / "r.html")
    page = visit(browser, out / "r.html", 360)
    assert {"<b>a.wav", MARKUP} <= set(page.locator("td").all_text_contents())
    assert "<i>.wav" in page.inner_text(".warning")
