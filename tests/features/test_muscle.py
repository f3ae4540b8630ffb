import numpy as np
import pytest

from tests.features.signals import TIME_S, bump, night_of, noise, sine, values_of


def test_tone_is_the_rms_without_slow_waves_or_mains():
    time_s = np.arange(30 * 256) / 256
    tones = {30: 10 * np.sqrt(2), 1: 200, 50: 100, 60: 100}
    samples = sum(uv * np.sin(2 * np.pi * hz * time_s) for hz, uv in tones.items())
    assert np.exp(values_of("muscle", samples)["muscle_log_tone"]) == pytest.approx(10, rel=0.02)


def test_planted_bursts_are_counted_and_leave_the_tone_alone():
    calm = values_of("muscle", noise(2))
    twitching = values_of("muscle", noise(2) * (1 + 12 * sum(bump(s, 0.6) for s in (3, 11, 25))))
    assert (calm["muscle_bursts"], twitching["muscle_bursts"]) == (0, 3)
    assert twitching["muscle_burst_share"] == pytest.approx(3 * 0.45 / 30, rel=0.3)
    assert twitching["muscle_log_tone"] == pytest.approx(calm["muscle_log_tone"], abs=0.05)
    assert np.exp(twitching["muscle_log_peak_ratio"]) == pytest.approx(13, rel=0.4)


def test_a_long_contraction_is_no_burst():
    tensed = noise(2) * np.where((TIME_S > 5) & (TIME_S < 13), 10, 1)
    assert values_of("muscle", tensed)["muscle_bursts"] == 0


def test_the_floor_is_a_low_quantile_of_the_night_so_far():
    tones_uv = np.append([20, 20, 5, 20], np.random.default_rng(0).lognormal(2, 1, 46))
    night = night_of("muscle", [sine(30, uv) for uv in tones_uv])
    floors = [np.quantile(tones_uv[: n + 1], 0.05, method="inverted_cdf") for n in range(50)]
    ratios = np.exp([values["muscle_log_floor_ratio"] for values in night])
    assert ratios[:4] == pytest.approx([1, 1, 1, 4], rel=0.011)
    assert ratios == pytest.approx(tones_uv / floors, rel=0.011)
