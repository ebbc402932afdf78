"""The public functions: repair an array, repair a file, detect damage."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import fields, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

import numpy as np

from gapfill_cli.audio.opening import AudioFile, open_audio
from gapfill_cli.audio.source import Patch
from gapfill_cli.audio.writing import check_output, write_copy
from gapfill_cli.damage.gap import Gap
from gapfill_cli.detection.settings import DEFAULT_DETECTION, DetectSettings
from gapfill_cli.dsp.source import Source
from gapfill_cli.engines import DECLIP
from gapfill_cli.errors import GapfillError, UsageError
from gapfill_cli.masks.request import GapLike, Request
from gapfill_cli.masks.wording import unknown
from gapfill_cli.repair.arrays import apply_patch, array_source, spliced_copy
from gapfill_cli.repair.configs import GapConfigs
from gapfill_cli.repair.gathering import detect_damage, gather_gaps
from gapfill_cli.repair.paths import Role, check_distinct, identity
from gapfill_cli.repair.plan import Plan
from gapfill_cli.repair.references import ReferenceFiles, reference_paths
from gapfill_cli.repair.result import GapResult, Repair
from gapfill_cli.repair.runner import Runner
from gapfill_cli.repair.sidecars import Sidecars
from gapfill_cli.repair.surviving_sound import advice_to_attenuate
from gapfill_cli.settings.presets import load_preset
from gapfill_cli.settings.values import build_attenuation, build_config, build_detection, describe, files_used

if TYPE_CHECKING:
    from gapfill_cli.repair.stages.declip import Declip
    from gapfill_cli.repair.stages.declip.headroom import HeldPatches

FileName = str | PathLike[str]
Progress = Callable[[str, int, int], None]  # the stage, such as "repairing", the work done, the work in all


class _Untyped(float):
    """A default value that differs in type from the same number passed in, which would override a preset."""


_DEFAULT_SENSITIVITY = _Untyped(DEFAULT_DETECTION.sensitivity)


class Options(TypedDict, total=False):
    """The keyword arguments of `repair_array` and `repair_file`. Each mirrors a command-line option."""

    engine: str
    settings: Mapping[str, Any]
    preset: FileName | None
    mask: FileName | None
    references: Sequence[FileName]
    labels: Sequence[str]
    inserts: Iterable[GapLike]
    cuts: Iterable[GapLike]
    attenuations: Iterable[GapLike]
    max_attenuation: float | str | None
    band: str | tuple[float, float] | None
    channels: Sequence[int]
    pad: str | float
    detect: bool
    sensitivity: float | None
    seed: int
    jobs: int
    progress: Progress | None


def repair_array(
    audio: np.ndarray, rate_hz: int, gaps: Iterable[GapLike] | None = None, **options: Unpack[Options]
) -> tuple[np.ndarray, Repair]:
    """Return a repaired copy of (frames,) or (frames, channels) audio, in its type, and what was done.

    Each gap is a span ("1.2:+300ms"), a pair of seconds, an object of a JSON mask, or a `Gap`.
    """
    audio = np.asarray(audio)
    work = _Work(array_source(audio, rate_hz), gaps, options)
    work.fit_array(audio.dtype)
    repaired = spliced_copy(audio, work.plan.splices)
    work.run(partial(apply_patch, repaired))
    return repaired, work.outcome()


def repair_file(
    input: FileName,
    output: FileName | None,
    gaps: Iterable[GapLike] | None = None,
    *,
    in_place: bool = False,
    dry_run: bool = False,
    undo: FileName | None = None,
    difference: FileName | None = None,
    history: bool = False,
    **options: Unpack[Options],
) -> Repair:
    """Write a copy of `input` with only the gaps replaced, and return what was done.

    `output` may be None with `in_place` or `dry_run`. On any error it is left as it was.
    """
    destination = checked_output(Path(input), output, in_place, dry_run, options)
    sidecars = Sidecars(Path(undo) if undo else None, Path(difference) if difference else None, history)
    if sidecars.files():
        ends = [("the output", destination or Path(input)), ("the input", Path(input))]
        sidecars.check(files_read(options) + ends)
    with open_audio(Path(input)) as source:
        return repair_opened(source, destination, gaps, dry_run, options, sidecars)


def undo_file(
    repaired: FileName, undo: FileName, output: FileName | None, *, in_place: bool = False
) -> list[str]:
    """Rebuild the original from a repaired file and its undo file, and return warnings."""
    from gapfill_cli.repair.sidecars.undo.apply import apply_undo

    return apply_undo(Path(repaired), Path(undo), Path(output) if output else None, in_place)[1]


def detect(
    audio: FileName | np.ndarray,
    rate_hz: int | None = None,
    *,
    sensitivity: float = _DEFAULT_SENSITIVITY,
    preset: FileName | None = None,
    references: Sequence[FileName] = (),
    jobs: int = 1,
    progress: Progress | None = None,
) -> list[Gap]:
    """Return the damage found in a file, or in an array at `rate_hz`, in order of time.

    A gap's label is the kind of damage. Its action is "cut" where audio was added, not lost,
    "restore" where it only sank, and "keep" where its `certainty` is below 0.5.
    `preset` is read for its [detect] table. `references` are other copies to compare the audio with.
    """
    settings = build_detection(
        None if isinstance(sensitivity, _Untyped) else sensitivity,
        None if preset is None else load_preset(preset),
    )
    if isinstance(audio, str | PathLike):
        with open_audio(Path(audio)) as source:
            return detect_in(source, settings, jobs, progress, references)[0]
    return detect_in(array_source(np.asarray(audio), rate_hz), settings, jobs, progress, references)[0]


def checked_output(
    input: Path, output: FileName | None, in_place: bool, dry_run: bool, options: Options
) -> Path | None:
    """Return where the repair goes, having refused any name that would destroy a file."""
    others = files_read(options)
    if output is None:
        if not (in_place or dry_run):
            raise UsageError("Name the repaired file with -o OUT, or replace the input with --in-place.")
        return input if in_place else None
    if identity(Path(output)) != identity(input):
        check_distinct([("the output", Path(output))], others)
    elif not in_place:
        raise UsageError(f"{output}: the output is the input. Add --in-place to replace it.")
    return Path(output)


def repair_opened(
    source: AudioFile,
    output: Path | None,
    gaps: Iterable[GapLike] | None,
    dry_run: bool,
    options: Options,
    sidecars: Sidecars,
) -> Repair:
    if output is not None:
        check_output(source, output)
    sidecars.begin(source)
    try:
        work = _Work(source, gaps, options)
    except GapfillError as error:
        if isinstance(error, UsageError) or str(error).startswith(str(source.path)):
            raise
        raise GapfillError(f"{source.path}: {error}") from None
    if output is not None:
        used = [("a file that the mask uses", path) for path in work.configs.files]
        check_distinct([("the output", output), *sidecars.files()], used)
    if dry_run or output is None:
        work.preview()
    else:

        def finish(written: Path) -> None:
            gain_db = work.declip.gain_db if work.declip else None
            writer.notices += sidecars.finish(
                source, written, output, work.plan.splices, work.results, gain_db
            )

        floats = work.needs_floats(source, output)
        with write_copy(source, output, work.plan.splices, floats=floats, finished=finish) as writer:
            work.run(writer.apply)
        work.warnings += writer.notices
    work.warnings = [*source.notices, *work.warnings]
    return work.outcome(source.path, output, dry_run)


def detect_in(
    source: Source,
    settings: DetectSettings,
    jobs: int,
    progress: Progress | None,
    references: Sequence[FileName] = (),
) -> tuple[list[Gap], list[str]]:
    """Return the gaps that detection finds, and a sentence for each other thing that it saw."""
    with closing(ReferenceFiles(reference_paths(references))) as files:
        return detect_damage(source, settings, jobs, progress, files)


def files_read(options: Options) -> list[Role]:
    """Check the engine, its settings and the preset, and return the files they and the mask name."""
    name = options.get("preset")
    preset = None if name is None else load_preset(name)
    config, _ = build_config(options.get("engine", "auto"), options.get("settings", {}), preset, None)
    build_attenuation(options.get("max_attenuation"), preset)
    recordings = [*reference_paths(options.get("references", ())), *files_used(config)]
    files = [("a reference recording", path) for path in recordings]
    if preset is not None:
        files.append(("the preset", preset.path))
    if (mask := options.get("mask")) is not None:
        files.append(("the mask", Path(mask)))
    return files


def configs_for(options: Options, rate_hz: int) -> GapConfigs:
    engine, settings = options.get("engine", "auto"), options.get("settings", {})
    references = reference_paths(options.get("references", ()))
    preset, seed = options.get("preset"), options.get("seed", 0)
    return GapConfigs(engine, settings, preset, seed, rate_hz, references, options.get("max_attenuation"))


class _Work:
    """One recording's repair, checked and planned."""

    def __init__(self, source: Source, gaps: Iterable[GapLike] | None, options: Options) -> None:
        for keyword in options.keys() - Options.__optional_keys__:
            raise TypeError(unknown("keyword argument", keyword, Options.__optional_keys__))
        self._source, self._progress = source, options.get("progress")
        self._seed, self._jobs = options.get("seed", 0), options.get("jobs", 1)
        if self._seed < 0 or self._jobs < 1:
            raise UsageError("The seed must be 0 or more, and the number of jobs 1 or more.")
        self.configs = configs_for(options, source.rate_hz)
        references = self.configs.reference_files  # an unreadable one stops the run before any work
        self.results: list[GapResult] = []
        self.declip: Declip | None = None
        self._held: HeldPatches | None = None
        self._detection: DetectSettings | None = None
        given: Mapping[str, Any] = options
        request = Request(gaps, **{f.name: given[f.name] for f in fields(Request) if f.name in given})
        detecting = self._progress_of("detecting")
        if self.configs.usual.engine == DECLIP:
            from gapfill_cli.repair.stages import declip

            self.declip = declip.Declip(source, request, self.configs, self._jobs, detecting)
            found, warnings = self.declip.gaps, self.declip.warnings
        else:
            if request.detect:
                self._detection = build_detection(options.get("sensitivity"), self.configs.preset)
            found, warnings = gather_gaps(
                request, source, self._progress, self._detection or DEFAULT_DETECTION, self._jobs, references
            )
            found = [self.configs.adopt(gap) for gap in found]
            warnings += advice_to_attenuate(found, source)
        self.plan = Plan(source, found, self.configs, self.declip.assign if self.declip else None)
        if self.plan.gaps:
            unused = self.plan.references.whole.warnings(self._progress_of("aligning"))
            warnings += (warning for warning in unused if warning not in warnings)
        self.warnings = self.configs.warnings + warnings

    def preview(self) -> None:
        self.results = [self.plan.blank_result(gap) for gap in self.plan.gaps]
        if self.declip:
            self.results = [
                replace(each, findings=self.declip.findings(n)) for n, each in enumerate(self.results)
            ]

    def needs_floats(self, source: AudioFile, output: Path) -> bool:
        """Tell whether restored peaks need an output of floats. Raises if they fit in no way."""
        if not self.declip:
            return False
        notice = self._hold(output).floats_notice(self.declip.gain_db, source, output)
        self.warnings += [notice] if notice else []
        return bool(notice)

    def fit_array(self, dtype: np.dtype) -> None:
        """Raise if restored peaks do not fit an array of this type."""
        if self.declip:
            self._hold(None).check_array(self.declip.gain_db, dtype)

    def run(self, write: Callable[[Patch], None]) -> None:
        if self._held and self.declip:
            self._held.release(write, self._source, self.declip.gain_db, self._progress_of("lowering"))
        else:
            self.results = Runner(self.plan, write, self._jobs, self._progress_of("repairing")).repair()

    def outcome(self, input: Path | None = None, output: Path | None = None, dry_run: bool = False) -> Repair:
        self.configs.reference_files.close()
        preset, usual = self.configs.preset, self.configs.usual
        attenuation = (
            self.configs.attenuation if any(g.action == "attenuate" for g in self.plan.gaps) else None
        )
        return Repair(
            input=None if input is None else str(input),
            output=None if output is None else str(output),
            rate_hz=self._source.rate_hz,
            frames=self._source.frames,
            channels=self._source.channels,
            settings={"engine": usual.engine, "preset": preset and preset.name, "seed": self._seed}
            | describe(usual, self._detection, attenuation),
            gaps=self.results,
            warnings=self.warnings,
            dry_run=dry_run,
            kept=[self.plan.blank_result(gap) for gap in self.plan.kept],
            spared=[self.plan.blank_result(gap) for gap in self.plan.skipped],
        )

    def _hold(self, output: Path | None) -> "HeldPatches":
        """Run the repair before the output is opened, since the restored peaks decide its format."""
        from gapfill_cli.repair.stages.declip.headroom import HeldPatches

        held = HeldPatches(output)
        self.run(held.add)
        self._held = held
        return held

    def _progress_of(self, stage: str) -> Callable[[int, int], None] | None:
        return self._progress and partial(self._progress, stage)
