import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sleepstream.signal.ring import RingBuffer
from sleepstream.signal.spectrum import Preprocessing, Spectrum

INNER = slice(200, -200)


def tone(hz, rate_hz):
    """Each sample is taken in the middle of its share of the epoch."""
    return np.cos(2 * np.pi * hz * (np.arange(round(30 * rate_hz)) + 0.5) / rate_hz + 1)[None]


@pytest.mark.parametrize("rate_hz", [64, 100, 125, 173.6, 256, 2000])
@pytest.mark.parametrize("hz", [1, 13, 29])
def test_a_tone_keeps_its_amplitude_and_phase_from_any_rate(rate_hz, hz):
    resampled = Spectrum(tone(hz, rate_hz)).signal(Preprocessing())
    assert np.abs(resampled - tone(hz, 100))[0, INNER].max() < 0.03


def test_mains_above_the_new_nyquist_frequency_does_not_fold_down():
    assert np.abs(Spectrum(tone(60, 256)).signal(Preprocessing())[0, INNER]).max() < 0.01


@pytest.mark.parametrize(("hz", "gain"), [(0.2, 0), (10, 1), (45, 0)])
def test_the_band_pass_passes_only_its_band(hz, gain):
    filtered = Spectrum(tone(hz, 256)).signal(Preprocessing(highpass_hz=0.5, lowpass_hz=30))
    assert filtered[0, INNER].std() * np.sqrt(2) == pytest.approx(gain, abs=0.03)


@given(st.lists(st.integers(0, 25), min_size=1, max_size=12))
def test_the_ring_holds_the_newest_samples(sizes):
    ring = RingBuffer(10, 2)
    written = np.full((10, 2), np.nan)
    for size in sizes:
        rows = np.arange(2 * size).reshape(size, 2) + len(written) * 2.0
        ring.write(rows)
        written = np.vstack([written, rows])
    np.testing.assert_array_equal(ring.latest(7), written[-7:].T)
