import numpy as np
import pytest

from sleepstream.errors import SleepstreamError
from sleepstream.recordings.scoring import events_of, scorer_for
from sleepstream.scoring.catalog import load_models
from sleepstream_replay.faults import Dropout, Faults, LooseElectrode
from sleepstream_replay.sender import Sender
from sleepstream_replay.simulated import simulated_night
from tests.replay.consumers import counting, samples_of

EVERYTHING = {
    "dropouts_per_hour": 30,
    "jitter_ms": 30,
    "drift_ppm": 200,
    "lost_percent": 2,
    "hum_uv": 9,
}


def sent(seconds, speed=300, imitate=None, **faults):
    """The samples and stamps that are sent of a recording whose values count at 128 Hz."""
    packets = list(
        Sender(counting((0, seconds)), imitate=imitate, faults=Faults(**faults)).packets(speed)
    )
    return np.concatenate([p.samples for p in packets]), np.concatenate(
        [p.stamps_s for p in packets]
    )


def test_the_seed_decides_the_faults_and_the_speed_does_not():
    first, slower, other = (
        sent(120, speed, seed=seed, **EVERYTHING) for speed, seed in ((300, 1), (7, 1), (300, 2))
    )
    for ours, again, others in zip(first, slower, other, strict=True):
        np.testing.assert_array_equal(ours, again)
        assert not np.array_equal(ours, others)


def test_a_dropout_takes_its_samples_and_keeps_its_time():
    samples, stamps_s = sent(10, dropouts=[Dropout.parse("2+1.5"), Dropout(9, 99)])
    assert samples[:, 0].tolist() == [*range(256), *range(448, 1152)]
    np.testing.assert_allclose(stamps_s, samples[:, 0] / 128)


def test_random_dropouts_come_as_often_as_asked():
    dropouts = Faults(dropouts_per_hour=3).all_dropouts(8 * 3600)
    assert len(dropouts) == 24
    assert all(5 <= dropout.for_s <= 120 and dropout.at_s < 8 * 3600 for dropout in dropouts)


def test_whole_packets_are_lost_at_the_given_share():
    samples, _ = sent(1200, lost_percent=2)
    assert 1 - len(samples) / (1200 * 128) == pytest.approx(0.02, abs=0.003)
    assert set(np.bincount(samples[:, 0].astype(int) // 6)) == {0, 6}


@pytest.mark.parametrize(("lost_as", "is_lost"), [("zeros", np.logical_not), ("nan", np.isnan)])
def test_each_channel_loses_its_own_packets_to_zeros_or_nan(lost_as, is_lost):
    lost = is_lost(sent(1200, lost_percent=2, lost_as=lost_as)[0][6:]).reshape(-1, 6, 2)
    assert (lost.all(axis=1) == lost.any(axis=1)).all()
    assert lost.mean(axis=(0, 1)) == pytest.approx([0.02, 0.02], abs=0.003)
    assert lost.all(axis=2).mean() < 0.002


def test_an_imitated_device_loses_packets_in_its_own_way():
    assert np.isnan(sent(10, imitate="bluemuse", lost_percent=100)[0]).all()
    assert not sent(10, imitate="muse", lost_percent=100)[0].any()


def test_jitter_moves_each_packets_stamps_and_drift_stretches_them():
    error_s = (sent(600, jitter_ms=30)[1] - np.arange(600 * 128) / 128).reshape(-1, 6)
    assert np.ptp(error_s, axis=1).max() < 1e-9
    assert (error_s.min(), error_s.max()) == pytest.approx((-0.03, 0.03), abs=1e-4)
    assert 1 / np.diff(sent(10, drift_ppm=500)[1]).mean() == pytest.approx(128.064)


def test_hum_has_its_size_and_frequency_in_each_channels_unit():
    spectrum = np.abs(np.fft.rfft(sent(1, hum_uv=400, mains_hz=60)[0] - sent(1)[0], axis=0)) / 64
    assert spectrum.argmax(axis=0).tolist() == [60, 60]
    assert spectrum[60] == pytest.approx([400, 0.4], rel=1e-3)


@pytest.mark.parametrize(
    ("imitate", "electrode", "label"),
    [(None, "c4", "EEG C4"), ("muse", "AF7", "AF7"), ("openbci-cyton", "2", "ch2")],
)
def test_a_loose_electrode_is_unusable_while_it_is_loose(imitate, electrode, label):
    faults = Faults(loose=[LooseElectrode.parse(f"{electrode}@30+30")])
    night = Sender(
        simulated_night(stages=["N2"] * 3, eeg=["C3", "C4"]), imitate=imitate, faults=faults
    ).recording
    events = events_of(night, scorer_for(night, load_models()))
    assert [[name for name, q in e.quality.items() if q != "ok"] for e in events] == [
        [],
        [label],
        [],
    ]


def test_without_faults_nothing_changes():
    night = simulated_night(stages=["W"])
    np.testing.assert_array_equal(samples_of(Sender(night).recording), samples_of(night))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Faults(lost_percent=101), "loss in percent is 101; give 0 to 100"),
        (lambda: Faults(jitter_ms=float("nan")), "jitter"),
        (lambda: Faults(dropouts=[Dropout(-1, 5)]), "time of a fault"),
        (lambda: Faults(lost_as="noise"), "gap, zeros or nan"),
        (lambda: Dropout.parse("ten"), r"600\+45"),
        (lambda: LooseElectrode.parse("AF7@late"), "AF7@600"),
        (lambda: sent(1, loose=[LooseElectrode("3")]), "from 1 to 2, 'C3-M2'"),
    ],
)
def test_an_impossible_fault_is_refused(make, cause):
    with pytest.raises(SleepstreamError, match=cause):
        make()
