"""What each imitated device puts on LSL, as its bridge's source code shows.

No physical device was tried. Serial numbers, offsets and the size of the jitter are made up, as
are the packet sizes of Mentalab and IDUN.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from sleepstream.errors import SleepstreamError
from sleepstream.signal.stream import Channel
from sleepstream_replay.faults import LostAs


@dataclass(frozen=True)
class Outlet:
    """How a device presents itself on LSL. Without `label_key` it describes no channel."""

    name: str
    source_id: str
    kind: str = "EEG"
    value_format: Literal["float32", "double64"] = "float32"
    label_key: str | None = "label"
    stamps_in_unix_time: bool = False


@dataclass(frozen=True)
class Input:
    """An electrode, as a weighted sum of the recording's signals.

    `eeg0` is the recording's first EEG derivation, and `eeg1` its second or, lacking one, the
    first again; so with `eog` and `emg`. `noise` is white, up to 1 µV. An electrode for
    a signal that the recording lacks is flat.
    """

    channel: Channel
    weights: dict[str, float]


@dataclass(frozen=True)
class Extra:
    """A column that is no electrode. It holds `value`, or counts samples if that is None."""

    channel: Channel
    value: float | None = 0


@dataclass(frozen=True, kw_only=True)
class Device:
    """Without `inputs` or `rate_hz`, those of the recording are sent."""

    outlet: Outlet
    packet_rows: int
    rate_hz: float | None = None
    inputs: Sequence[Input] = ()
    extras: Sequence[Extra] = ()
    in_volts: bool = False
    offset_uv: float = 0  # the largest that an electrode has
    step_uv: float = 0
    rails_uv: tuple[float, float] = (-math.inf, math.inf)
    jitter_ms: float = 0  # of a bridge that stamps a packet when it arrives
    stamps_in_bursts: bool = False  # every sample of a packet gets the time of its arrival
    lost_as: LostAs = "gap"


def _eeg(labels: Sequence[str], unit: str = "", kind: str = "") -> list[Input]:
    return [Input(Channel(label, unit, kind), {f"eeg{i}": 1}) for i, label in enumerate(labels)]


def _microvolts(label: str, kind: str = "EEG", **weights: float) -> Input:
    return Input(Channel(label, "microvolts", kind), weights)


# The reference on the forehead is near AF7 and AF8, so most of the signal shows behind the ears.
_MUSE = Device(
    outlet=Outlet("Muse", "Muse00:55:DA:B0:1A:2B", stamps_in_unix_time=True),
    rate_hz=256,
    packet_rows=12,
    inputs=(
        _microvolts("TP9", eeg1=-0.7),
        _microvolts("AF7", eeg0=0.3),
        _microvolts("AF8", eeg1=0.3),
        _microvolts("TP10", eeg0=-0.7),
        _microvolts("Right AUX", noise=100),
    ),
    step_uv=2000 / 4096,
    rails_uv=(-1000, 1000 - 2000 / 4096),
    lost_as="zeros",
)
_CYTON = Device(
    outlet=Outlet("obci_eeg1", "openbcigui", label_key=None),
    rate_hz=250,
    packet_rows=10,
    inputs=_eeg([""] * 8),
    offset_uv=60_000,
    step_uv=0.02235,
    rails_uv=(-187_500, 187_500),
    jitter_ms=10,
)
# Against a common reference, each electrode holds its signal plus that of the opposite ear.
_AASM_INPUTS = (
    *(_microvolts(label, eeg0=0.7) for label in ("F4", "C4", "O2")),
    *(_microvolts(label, eeg1=0.7) for label in ("F3", "C3", "O1")),
    _microvolts("M1", eeg0=-0.3),
    _microvolts("M2", eeg1=-0.3),
    _microvolts("E1", "EOG", eog0=1, eeg1=-0.3),
    _microvolts("E2", "EOG", eog1=1, eeg1=-0.3),
    _microvolts("Chin1", "EMG", emg0=0.5),
    _microvolts("Chin2", "EMG", emg0=-0.5),
)

DEVICES = {
    "muse": _MUSE,
    "bluemuse": replace(
        _MUSE,
        outlet=Outlet("Muse-1A2B (00:55:da:b0:1a:2b) EEG", "BlueMuse", stamps_in_unix_time=True),
        jitter_ms=20,
        lost_as="nan",
    ),
    "openbci-cyton": _CYTON,
    "openbci-ganglion": Device(
        outlet=_CYTON.outlet, rate_hz=200, packet_rows=8, inputs=_eeg([""] * 4), jitter_ms=10
    ),
    "mentalab": Device(
        outlet=Outlet("Explore_1A2B_ExG", "Explore_1A2B_ExG", "ExG", label_key="name"),
        rate_hz=250,
        packet_rows=16,
        inputs=_eeg([f"ch{number}" for number in range(1, 9)], "uV"),
        offset_uv=20_000,
        jitter_ms=20,
    ),
    "unicorn": Device(
        outlet=Outlet("UN-2023.01.23", "UN-2023.01.23", "Data", label_key=None),
        rate_hz=250,
        packet_rows=1,
        inputs=_eeg([""] * 8),
        # Acceleration, rotation, the counter, the battery and the flag for a valid sample.
        extras=[
            Extra(Channel(), value) for value in (0.02, 0.98, 0.1, 0.3, -0.2, 0.1, None, 93, 1)
        ],
        offset_uv=200_000,
        rails_uv=(-750_000, 750_000),
        jitter_ms=2,
    ),
    "brainvision": Device(
        outlet=Outlet("LiveAmpSN-012345-0123", "LiveAmpSN-012345-0123"),
        rate_hz=500,
        packet_rows=10,
        inputs=_eeg(("F3", "F4", "C3", "C4"), "microvolts", "EEG"),
        extras=(
            Extra(Channel("ACC_X", "milliGs", "ACC"), 20),
            Extra(Channel("ACC_Y", "milliGs", "ACC"), 980),
            Extra(Channel("ACC_Z", "milliGs", "ACC"), 100),
            Extra(Channel("SampleCounter", "", "SampleCounter"), None),
            Extra(Channel("DeviceTrigger", "integer", "Trigger")),
        ),
        offset_uv=10_000,
        jitter_ms=2,
    ),
    "idun": Device(
        outlet=Outlet("EEG_data", "EEG_data_id", label_key=None),
        rate_hz=250,
        packet_rows=20,
        inputs=_eeg([""]),
        jitter_ms=10,
        stamps_in_bursts=True,
    ),
    "mne-lsl": Device(
        outlet=Outlet("MNE-LSL-Player", "MNE-LSL", "eeg", "double64"), packet_rows=10, in_volts=True
    ),
    "aasm": Device(
        outlet=Outlet("PSG", "sleepstream-replay-psg"),
        rate_hz=256,
        packet_rows=16,
        inputs=_AASM_INPUTS,
    ),
}


def device_called(name: str) -> Device:
    if name not in DEVICES:
        raise SleepstreamError(f"Cannot imitate {name!r}. Choose one of {', '.join(DEVICES)}.")
    return DEVICES[name]
