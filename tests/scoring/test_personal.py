import json
import subprocess
import sys

import numpy as np
import pytest

from sleepstream.errors import SleepstreamError
from sleepstream.scoring.personal import MIN_CORRECTIONS, PersonalLayer

LEANS_N2 = np.array([0.01, 0.02, 0.55, 0.41, 0.01])
SURELY_W = np.array([0.96, 0.02, 0.01, 0.0, 0.01])


def taught(lessons, layer=None):
    layer = layer or PersonalLayer()
    for plain, stage in lessons:
        layer.learn(plain, stage)
    return layer


def test_a_new_layer_changes_nothing():
    assert PersonalLayer().adjust(LEANS_N2) is LEANS_N2


def test_a_repeated_error_is_mended_and_other_stages_stay():
    layer = taught([(LEANS_N2, "N3"), (SURELY_W, "W")] * 60)

    assert layer.plain_score == pytest.approx(0.5)
    assert layer.adjust(LEANS_N2).argmax() == 3
    assert layer.adjust(SURELY_W).argmax() == 0
    assert layer.adjust(LEANS_N2).sum() == pytest.approx(1)


def test_a_few_corrections_are_not_enough():
    tie = np.array([0, 0, 0.501, 0.499, 0])
    layer = taught([(tie, "N3")] * (MIN_CORRECTIONS - 1))

    assert layer.personal_score > layer.plain_score
    assert not layer.is_active
    assert taught([(tie, "N3")], layer).is_active


def test_a_layer_that_only_equals_the_model_is_not_applied():
    layer = taught([(LEANS_N2, "N2")] * 100)

    assert layer.adjust(LEANS_N2) is LEANS_N2


def test_a_layer_that_falls_behind_is_set_aside():
    saved = json.loads(taught([(LEANS_N2, "N3")] * 400).to_json())
    layer = PersonalLayer.from_json(
        json.dumps(saved | {"plain_score": 0.8, "personal_score": 0.81})
    )
    assert layer.is_active

    taught([(LEANS_N2, "N2")] * 40, layer)

    assert layer.personal_score < layer.plain_score
    assert layer.adjust(LEANS_N2) is LEANS_N2


@pytest.mark.parametrize("count", [0, 30, 2100])
def test_a_restored_layer_goes_on_as_if_never_stopped(count):
    layer = taught([(LEANS_N2, "N3")] * count)
    restored = PersonalLayer.from_json(layer.to_json())

    for each in (layer, restored):
        taught([(SURELY_W, "N1"), (LEANS_N2, "N3")] * 20, each)

    assert restored.corrections == count + 40
    assert restored.personal_score == pytest.approx(layer.personal_score)
    assert restored.adjust(LEANS_N2) == pytest.approx(layer.adjust(LEANS_N2))


def test_the_first_format_keeps_its_meaning():
    weights = np.eye(5, 11) * 10
    weights[3, 10] = 2 * np.log(2)  # doubles the odds of N3
    saved = {"format": 1, "corrections": 50, "plain_score": 0.6, "personal_score": 0.7}

    layer = PersonalLayer.from_json(json.dumps(saved | {"weights": weights.tolist()}))

    assert layer.adjust(LEANS_N2) == pytest.approx(LEANS_N2 * [1, 1, 1, 2, 1] / 1.41, abs=1e-3)


@pytest.mark.parametrize(
    "change", [{"format": 2}, {"weights": [[1.0]]}, {"plain_score": 7}, {"corrections": -1}]
)
def test_a_damaged_state_is_refused(change):
    with pytest.raises(SleepstreamError, match="damaged"):
        PersonalLayer.from_json(json.dumps(json.loads(PersonalLayer().to_json()) | change))


@pytest.mark.parametrize(
    ("plain", "stage"), [(LEANS_N2, "N5"), (LEANS_N2 * np.nan, "W"), (LEANS_N2[:3], "W")]
)
def test_a_bad_correction_leaves_no_trace(plain, stage):
    layer = PersonalLayer()

    with pytest.raises(SleepstreamError, match="Cannot learn"):
        layer.learn(plain, stage)

    assert layer.to_json() == PersonalLayer().to_json()


def test_applying_a_saved_layer_imports_nothing_heavy():
    saved = taught([(LEANS_N2, "N3")] * 40).to_json()
    script = (
        "import sys, numpy; from sleepstream.scoring.personal import PersonalLayer;"
        f"PersonalLayer.from_json({saved!r}).adjust(numpy.full(5, 0.2));"
        "sys.exit('scipy.stats' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
