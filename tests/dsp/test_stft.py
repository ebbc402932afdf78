import numpy as np
import pytest
from scipy.signal import ShortTimeFFT
from scipy.signal.windows import hann

from gapfill_cli.dsp.spectral.stft import Stft

SHAPES = [(256, 64), (256, 128), (250, 60), (63, 16)]


@pytest.mark.parametrize(("window", "hop"), SHAPES)
def test_spectra_and_axes_equal_scipys(window, hop):
    audio = np.random.default_rng(0).standard_normal((2000, 2))
    stft = Stft(window, hop)
    theirs = ShortTimeFFT(hann(window, sym=False), hop, 8000, phase_shift=None)
    slices = len(stft.centres(2000))
    expected = theirs.stft(audio.T, p0=0, p1=slices).transpose(0, 2, 1)
    np.testing.assert_allclose(stft.forward(audio), expected, atol=1e-10)
    np.testing.assert_allclose(stft.frequencies_hz(8000), theirs.f)
    np.testing.assert_allclose(stft.centres(2000) / 8000, theirs.t(2000, 0, slices))


@pytest.mark.parametrize(("window", "hop"), SHAPES)
@pytest.mark.parametrize("frames", [0, 1, 2, 30, 128, 129, 1000])
def test_round_trip_of_any_length(window, hop, frames):
    audio = np.random.default_rng(0).standard_normal((frames, 3))
    stft = Stft(window, hop)
    np.testing.assert_allclose(stft.inverse(stft.forward(audio), frames), audio, atol=1e-12)


def test_single_precision_stays_single():
    stft = Stft(64, 16)
    spectra = stft.forward(np.ones((200, 1), np.float32))
    assert spectra.dtype == np.complex64
    assert stft.inverse(spectra, 200).dtype == np.float32


def test_a_hop_too_long_to_invert_is_refused():
    with pytest.raises(ValueError, match="hop of 40"):
        Stft(64, 40)


@pytest.mark.parametrize("rate_hz", [8000, 44_100, 192_000])
def test_lasting_gives_the_same_duration_at_any_rate(rate_hz):
    assert Stft.lasting(0.046, rate_hz).window_samples / rate_hz == pytest.approx(0.046, rel=0.15)
