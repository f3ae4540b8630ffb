import msgspec
import numpy as np
import pytest

from sleepstream.scoring.stability import Debounce, StabilitySettings
from sleepstream.scoring.stages import STAGES


def epoch(**shares):
    rest = (1 - sum(shares.values())) / (len(STAGES) - len(shares))
    return np.array([shares.get(stage, rest) for stage in STAGES])


N2, REM = epoch(N2=0.98), epoch(REM=0.98)


def run(epochs, /, **settings):
    debounce = Debounce(msgspec.convert(settings, StabilitySettings))
    seen = []
    for probabilities in epochs:
        debounce.update(probabilities)
        seen.append((debounce.stage, debounce.held_s))
    return seen


def stages(epochs, /, **settings):
    return [stage for stage, _ in run(epochs, **settings)]


def test_a_stage_is_stable_from_its_second_sure_epoch():
    assert run([N2] * 3) == [("unscored", 30), ("N2", 30), ("N2", 60)]


def test_one_stray_epoch_never_becomes_stable():
    assert "REM" not in stages([N2, N2, REM, N2, N2])


def test_a_doubtful_stage_never_becomes_stable():
    assert set(stages([epoch(REM=0.6)] * 10)) == {"unscored"}


def test_a_stable_stage_needs_less_confidence_to_stay():
    assert stages([REM, REM, epoch(REM=0.6)])[-1] == "REM"


def test_a_stage_is_withdrawn_as_soon_as_the_sleeper_seems_to_leave_it():
    assert stages([REM, REM, epoch(W=0.9), epoch(W=0.9)])[1:] == ["REM", "unscored", "W"]


def test_without_release_a_stage_stands_until_the_next():
    assert stages([REM, REM, N2, N2], release=0)[1:] == ["REM", "REM", "N2"]


def test_one_lost_epoch_is_bridged_and_two_are_not():
    assert stages([N2, N2, None, N2, None, None])[1:] == ["N2"] * 4 + ["unscored"]


def test_a_table_changes_only_the_stages_that_it_names():
    lenient = {"confidence": {"REM": 0.5}}

    assert stages([epoch(REM=0.6)] * 2, **lenient)[-1] == "REM"
    assert stages([epoch(N3=0.6)] * 2, **lenient)[-1] == "unscored"


@pytest.mark.parametrize("settings", [{"epochs": 0}, {"release": 2}, {"confidence": {"N4": 0.5}}])
def test_impossible_settings_are_refused(settings):
    with pytest.raises(msgspec.ValidationError):
        run([], **settings)
