"""Time an EM round against scikit-learn's Kullback-Leibler NMF, and repet against plca, on one core.

python -m benchmarks.spectral_speed [RECORDING]

The engines repair 131-1046 Hz from 17.1 s to 18.6 s of the recording, or of a synthetic loop.
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import soundfile
from sklearn.decomposition import NMF
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from benchmarks.spectral_music import drums, singer
from gapfill_cli import repair_array
from gapfill_cli.dsp.excerpt import Holes
from gapfill_cli.dsp.spectral.regions import Band
from gapfill_cli.dsp.spectral.stft import Stft
from gapfill_cli.engines import load_engine
from gapfill_cli.engines.contract import Excerpt
from gapfill_cli.engines.plca.model import fit, initial_model

ROUNDS = 30
GAP = {"start": 17.1, "end": 18.6, "low_hz": 130.8, "high_hz": 1046.5}


def best_s(work: Callable[[], object]) -> float:
    times_s = []
    for _ in range(5):
        started = time.process_time()
        work()
        times_s.append(time.process_time() - started)
    return min(times_s)


def em_rounds(audio: np.ndarray) -> None:
    magnitudes = np.abs(Stft(2048, 512).forward(audio[: 1000 * 512, :1].astype(np.float32))[0])
    observed = np.ones(magnitudes.shape, bool)
    observed[400:530, 6:49] = False
    for components in (60, 120):
        model = initial_model(magnitudes, components, np.random.default_rng(0))
        ours_s = best_s(partial(fit, magnitudes, observed, model, ROUNDS))
        nmf = NMF(
            components, init="random", solver="mu", beta_loss="kullback-leibler", max_iter=ROUNDS, tol=0
        )
        for dtype in ("float32", "float64"):
            ratio = ours_s / best_s(partial(nmf.fit, magnitudes.astype(dtype)))
            print(f"EM round, {components} components: {ratio:.2f} x a round of scikit-learn in {dtype}")


def engines(audio: np.ndarray, rate_hz: int) -> None:
    start, stop = round(GAP["start"] * rate_hz), round(GAP["end"] * rate_hz)
    damaged = np.zeros(len(audio), bool)
    damaged[start:stop] = True
    holes = Holes(audio, (Band(start, stop, GAP["low_hz"], GAP["high_hz"]),))
    excerpt = Excerpt(audio * ~damaged[:, None], damaged, start, stop, rate_hz, holes=holes)
    alone_s, whole_s = {}, {}
    for name in ("repet", "plca"):
        engine = load_engine(name)
        near = excerpt.narrowed(engine.context_s(excerpt.gap_s, engine.settings()))
        alone_s[name] = best_s(partial(engine.fill, near, engine.settings(), np.random.default_rng(0)))
        whole_s[name] = best_s(partial(repair_array, audio, rate_hz, [GAP], engine=name, jobs=1))
    print(f"repet, the engine alone: {alone_s['plca'] / alone_s['repet']:.1f} x as fast as plca")
    print(f"repet, the whole repair: {whole_s['plca'] / whole_s['repet']:.1f} x as fast as plca")


def main() -> None:
    if sys.argv[1:]:
        audio, rate_hz = soundfile.read(sys.argv[1], always_2d=True)
    else:
        rng, rate_hz = np.random.default_rng(0), 44_100
        audio = np.tile(drums(2, rate_hz, rng), (16, 1)) * [1, 0.6] + singer(32 * rate_hz, rate_hz, rng)
    warnings.simplefilter("ignore", ConvergenceWarning)  # it is stopped early on purpose
    with threadpool_limits(1):
        em_rounds(audio)
        engines(audio, rate_hz)


if __name__ == "__main__":
    main()
