"""One channel of one block, with the features that detectors share."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gapfill_cli.detection.candidate import Detection
from gapfill_cli.detection.features.energy import CELL_MS, ShortTimeEnergy
from gapfill_cli.detection.features.stats import decibels, distinct, quantile, read_only, true_spans
from gapfill_cli.detection.settings import DEFAULT_DETECTION, DetectSettings

LONGEST_DAMAGE_S = 10.0
BLOCK_MARGIN_MS = 500.0  # blocks overlap by twice this
# Below this rate, the few milliseconds over which levels and spectra are measured hold too few samples.
LOWEST_RATE_HZ = 6_000
CELLS_PER_SLICE = 16  # about 5.5 ms
BAND_EDGES_HZ = np.array([0, 750, 1500, 2500, 3500, 5000, 7000, 10_000, 14_000, 20_000])
_COARSEST_LINEAR_STEP = 2.0**-7
_COARSEST_COMPANDED_STEP = 2.0**-5


class ChannelBlock:
    """Read-only float64 samples of one channel. Features are computed when first used.

    `opens_file` and `closes_file` tell whether the block's ends are the file's. `channels` holds every
    channel of the block, this one at index `channel`. The scanner keeps `detections` and `residual_ratio`
    (see `features.residual`) up to date.
    """

    def __init__(
        self,
        samples: np.ndarray,
        rate_hz: int,
        settings: DetectSettings = DEFAULT_DETECTION,
        opens_file: bool = False,
        closes_file: bool = False,
        channels: Sequence["ChannelBlock"] = (),
    ) -> None:
        self._writable = np.ascontiguousarray(samples, float)
        self.samples, self.rate_hz = read_only(self._writable), rate_hz
        self.settings, self.threshold_scale = settings, settings.threshold_scale
        self.opens_file, self.closes_file = opens_file, closes_file
        self.channels, self.channel = channels, len(channels)
        self.detections: tuple[Detection, ...] = ()
        self.residual_ratio: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.samples)

    def frames(self, ms: float, at_least: int = 1) -> int:
        """Convert milliseconds to frames."""
        return max(at_least, round(ms * self.rate_hz / 1000))

    def overwrite(self, start: int, stop: int, values: np.ndarray | float) -> None:
        """Replace outliers, which would distort every later measurement. Only the scanner calls this."""
        self._writable[start:stop] = values
        for name in vars(self).keys() & vars(ChannelBlock).keys():  # the cached properties
            del vars(self)[name]

    @cached_property
    def has_signal(self) -> bool:
        return bool(self.diff.any())

    @cached_property
    def diff(self) -> np.ndarray:
        """The first difference."""
        return read_only(np.diff(self.samples))

    @cached_property
    def energy(self) -> ShortTimeEnergy:
        return ShortTimeEnergy.of(self.samples, self.diff, 2 * self.frames(CELL_MS / 2, at_least=2))

    def pooled_energy(self, count: int) -> ShortTimeEnergy:
        """Return the short-time energies over cells that are `count` times as long."""
        if count not in self._pooled:
            finer = self.pooled_energy(count // 2) if count % 8 == 0 else self.energy
            self._pooled[count] = finer.pooled(count * self.energy.size // finer.size)
        return self._pooled[count]

    @cached_property
    def _pooled(self) -> dict[int, ShortTimeEnergy]:
        return {1: self.energy}

    @cached_property
    def energy_sums(self) -> np.ndarray:
        """Cumulative sums over the cells, a row each: the mean, the three powers, and the last one in dB."""
        _, *columns = self.energy
        sums = np.zeros((len(columns[0]) + 1, 5))
        treble_db = decibels((columns[-1] + self.noise_floor).astype(np.float32))
        for index, column in enumerate([*columns, treble_db]):
            sums[1:, index] = np.cumsum(column, dtype=float)
        return sums

    @cached_property
    def band_levels_db(self) -> np.ndarray:
        """A coarse spectrogram, (slices, bands). Only the middle half of each slice is analysed."""
        hop = CELLS_PER_SLICE * self.energy.size
        slices = self.samples[: len(self) // hop * hop].reshape(-1, hop)[:, hop // 4 : 3 * hop // 4]
        window = np.blackman(hop // 2) / np.linalg.norm(np.blackman(hop // 2))
        spectra = np.fft.rfft(np.multiply(slices, window, dtype=np.float32, casting="same_kind"))
        power = np.square(spectra.view(np.float32))
        bands = np.searchsorted(BAND_EDGES_HZ, np.fft.rfftfreq(hop // 2, 1 / self.rate_hz), "right")
        members = (np.repeat(bands, 2)[:, None] == np.arange(1, len(BAND_EDGES_HZ))).astype(np.float32)
        return decibels(power @ (members / (members.sum(axis=0) / 2).clip(1)) + np.float32(self.noise_floor))

    @cached_property
    def band_level_sums(self) -> np.ndarray:
        return np.cumsum(np.pad(self.band_levels_db, ((1, 0), (0, 0))), axis=0, dtype=float)

    @cached_property
    def sorted_levels_db(self) -> np.ndarray:
        """The slices' levels in rising order, in a row for the signal and for each of its differences."""
        cells = self.pooled_energy(CELLS_PER_SLICE)
        return np.sort(decibels(np.array([cells.variance, *cells[3:]], np.float32) + self.noise_floor))

    @cached_property
    def noise_floor(self) -> float:
        """The power of the quantisation noise, or 100 dB under the peak if that is more."""
        return max(self.lsb**2 / 12, 1e-10 * self.peak**2)

    @cached_property
    def runs(self) -> tuple[np.ndarray, np.ndarray]:
        """The starts and stops of all runs of two or more equal samples."""
        starts, stops = true_spans(self.diff == 0)
        return read_only(starts), read_only(stops + 1)

    @cached_property
    def peak(self) -> float:
        """The peak level, as the 99.9th percentile so that a few outliers do not count."""
        return quantile(np.abs(self._subsampled), 0.999)

    @cached_property
    def lsb(self) -> float:
        """The quantisation step, read from the samples: a file's encoding may be finer than its content."""
        steps = np.abs(self.diff[:: 1 + len(self) // 20_000])
        smallest = min(
            steps[steps > 0].min(initial=np.inf), np.diff(self._distinct_values).min(initial=np.inf)
        )
        return float(np.clip(smallest, 1e-7 * self.peak + 1e-30, _COARSEST_LINEAR_STEP))

    def lsb_at(self, values: np.ndarray | float) -> np.ndarray:
        """Return the quantisation step near each value; in A-law and mu-law it grows with the level."""
        if not 2 < len(self._distinct_values) <= 256:
            return np.full(np.shape(values), self.lsb)
        spacing = np.interp(values, self._distinct_values[1:], np.diff(self._distinct_values))
        widest = np.minimum(np.abs(values) / 14, _COARSEST_COMPANDED_STEP)
        return np.maximum(self.lsb, np.minimum(spacing, widest))

    def is_silence(self, values: np.ndarray | float) -> np.ndarray:
        """Flag the values that are digital silence. A-law has no zero, so half a step from it counts."""
        return np.abs(values) <= min(0.51 * self.lsb, 2.0**-12)

    @cached_property
    def _distinct_values(self) -> np.ndarray:
        return distinct(self._subsampled)

    @property
    def _subsampled(self) -> np.ndarray:
        return self.samples[:: 1 + len(self) // 8_000]
