import numpy as np
import pytest
from scipy.signal import welch

from sleepstream.recordings.formats import open_recording
from sleepstream.recordings.hypnograms import hypnogram_beside, read_hypnogram
from sleepstream.recordings.scoring import events_of, scorer_for
from sleepstream.scoring.catalog import load_models
from sleepstream.scoring.stages import STAGES
from sleepstream_replay.simulated import simulated_night, simulated_stages, write_simulated_night
from tests.replay.consumers import samples_of


def power_uv2(stage, low_hz, high_hz, **options):
    hz, density = welch(
        samples_of(simulated_night(stages=[stage] * 6, **options)).T, 200, nperseg=400
    )
    return density[:, (hz >= low_hz) & (hz <= high_hz)].sum(axis=1) * hz[1]


@pytest.mark.parametrize("model", ["eeg", "auto"])
def test_the_shipped_model_finds_its_stages(model):
    night, meant = simulated_night(3), np.array(simulated_stages(3))
    found = np.array([e.stage for e in events_of(night, scorer_for(night, load_models(model)))])
    for stage in ("W", "N2", "N3", "REM"):
        assert np.mean(found[meant == stage] == stage) > 0.5, stage


def test_each_stage_has_its_signs():
    assert power_uv2("N3", 0.5, 2)[0] > 3 * power_uv2("N2", 0.5, 2)[0]
    assert power_uv2("N2", 12, 15)[0] > 2 * power_uv2("REM", 12, 15)[0]
    assert power_uv2("REM", 20, 90)[3] < power_uv2("N2", 20, 90)[3] / 3
    front, back = power_uv2("W", 8, 12, eeg=["Fp1", "O1"])[:2]
    assert back > 2 * front
    left, right = samples_of(simulated_night(stages=["REM"] * 6)).T[1:3]
    assert np.corrcoef(left, right)[0, 1] < -0.5


def test_deep_sleep_comes_early_and_rem_late():
    early, late = np.array(simulated_stages(8)).reshape(2, -1)
    assert np.sum(early == "N3") > np.sum(late == "N3")
    assert np.sum(early == "REM") < np.sum(late == "REM")


def test_a_seed_decides_the_samples():
    first, again, other = (samples_of(simulated_night(0.02, seed)) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


def test_a_written_night_reads_back_with_its_stages(tmp_path):
    path = write_simulated_night(tmp_path, "nap", seed=3, stages=STAGES)
    expected = samples_of(simulated_night(seed=3, stages=STAGES))
    np.testing.assert_allclose(samples_of(open_recording(path)), expected, atol=0.01)
    assert read_hypnogram(hypnogram_beside(path)).stages == STAGES
