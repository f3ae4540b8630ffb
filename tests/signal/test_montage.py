import pytest

from sleepstream.errors import SleepstreamError
from sleepstream.signal.labels import microvolts_per, role_of
from sleepstream.signal.montage import MontageSettings, build_montage
from sleepstream.signal.stream import Channel, Layout
from tests.support.nights import layout_of

ROLES = {
    "eeg": ["EEG Fpz-Cz", "C3-M2", "C4:A1", "c3a2", "AF7", "TP10", "EEG C3-REF", "HB_1", "EEG L"],
    "eog": ["EOG horizontal", "E1-M2", "LOC", "ROC-A1", "HEOG", "EOG(L)", "EEG EOG-L"],
    "emg": ["EMG submental", "Chin1-Chin2", "EMG"],
    None: ["ECG", "Right AUX", "Counter", "Timestamp", "SpO2", "Leg EMG", "ACC_X", "M1", "Temp"],
}


@pytest.mark.parametrize(("role", "labels"), ROLES.items())
def test_roles_are_recognised_from_labels(role, labels):
    assert {label: role_of(Channel(label)) for label in labels} == dict.fromkeys(labels, role)


def test_a_counter_is_no_eeg_even_if_its_sender_says_so():
    assert role_of(Channel("SampleCounter", kind="EEG")) is None


@pytest.mark.parametrize(
    ("unit", "factor"),
    [("microvolts", 1), ("µV", 1), ("μV", 1), (".V", 1), ("-6", 1), ("mV", 1e3), ("0", 1e6)],
)
def test_units_are_recognised(unit, factor):
    assert microvolts_per(unit) == factor


def test_bare_electrodes_are_referred_to_the_opposite_ear():
    montage = build_montage(layout_of("C3", "C4", "E1", "M1", "M2", "Chin"))
    assert [d.name for d in montage.derivations] == ["C3-M2", "C4-M1", "E1-M2", "Chin"]


def test_labels_units_and_derivations_can_be_set_by_column():
    settings = MontageSettings(labels=("Fp1", "Fp2"), units=("mV",), eeg=("fp1-fp2",), eog=("ch3",))
    montage = build_montage(Layout(250, (Channel(),) * 4), settings)
    assert (montage.names("eeg"), montage.names("eog")) == (("Fp1-Fp2",), ("ch3",))
    assert {electrode.microvolts_per_unit for electrode in montage.electrodes} == {1000}


def test_duplicate_labels_stay_apart():
    assert build_montage(layout_of("EEG", "EEG")).names("eeg") == ("EEG", "EEG #2")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (MontageSettings(), "No EEG channel recognised among 'ECG', 'SpO2'. Name one with --eeg"),
        (MontageSettings(eeg=("C3",)), "No channel 'C3' among 'ECG', 'SpO2'"),
        (MontageSettings(labels=("a", "b", "c")), "`labels` has 3 entries, but the stream has 2"),
        (MontageSettings(units=("volt-ish",)), "use V, mV, uV or nV"),
    ],
)
def test_a_montage_that_cannot_be_built_names_the_setting(settings, message):
    with pytest.raises(SleepstreamError, match=message):
        build_montage(layout_of("ECG", "SpO2"), settings)


@pytest.mark.parametrize(
    ("rate_hz", "channels"), [(63, 1), (4096, 1), (float("nan"), 1), (256, 257)]
)
def test_layouts_beyond_the_limits_are_refused(rate_hz, channels):
    with pytest.raises(SleepstreamError, match=r"64 to 2048 Hz|1 to 256"):
        Layout(rate_hz, (Channel(),) * channels)
