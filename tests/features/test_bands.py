import numpy as np
import pytest
from scipy import signal

from sleepstream.features.bands import Bands
from sleepstream.features.welch import band_power, welch
from sleepstream.recordings.formats import open_recording
from sleepstream.recordings.scoring import epocher_for, epochs_of
from sleepstream.signal.spectrum import Preprocessing


def test_reproduces_the_training_table_up_to_its_constant(data):
    table = np.loadtxt(data / "nights/SC4001-excerpt-bands.csv", delimiter=",", skiprows=1)
    recording = open_recording(data / "nights/SC4001-excerpt-PSG.edf")
    ours = np.vstack(
        [
            Bands().compute(epoch.signals("eeg", Preprocessing()), "eeg", 100)
            for epoch in epochs_of(recording, epocher_for(recording))
            if epoch.number in table[:, 0]
        ]
    )
    differences = ours - table[:, 1:]
    errors = np.abs(differences - np.median(differences[:, 1:]))
    assert len(errors) == 132
    assert (np.quantile(errors, 0.95, axis=0) < [0.06, 0.003, 0.003, 0.003, 0.003]).all()


@pytest.mark.parametrize("average", ["median", "mean"])
@pytest.mark.parametrize("rate_hz", [64, 100, 250.25])
def test_welch_equals_scipys(average, rate_hz):
    samples = np.random.default_rng(0).normal(5, 20, (2, round(30 * rate_hz)))
    expected = signal.welch(samples, rate_hz, "hamming", round(4 * rate_hz), average=average)
    for ours, theirs in zip(welch(samples, rate_hz, average=average), expected, strict=True):
        np.testing.assert_allclose(ours, theirs)


def test_a_sine_has_half_its_squared_amplitude_as_power():
    hz, density = welch(20 * np.sin(2 * np.pi * 10 * np.arange(3000) / 100), 100, average="mean")
    assert band_power(hz, density, 8, 12) == pytest.approx(200, rel=1e-3)
