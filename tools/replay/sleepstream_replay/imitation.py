"""Turns a recording's signals into a device's columns."""

import re
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import chain, groupby

import numpy as np

from sleepstream.recordings.recording import Recording
from sleepstream.recordings.resampling import resampled
from sleepstream.signal.labels import microvolts_per, role_of
from sleepstream.signal.montage import Montage, build_montage
from sleepstream.signal.stream import Channel, Chunk, Floats, Layout
from sleepstream_replay.chance import chance
from sleepstream_replay.devices import Device, Input
from sleepstream_replay.packets import packets

_PIECE_ROWS = 4096
_OFFSET_FROM_UV = 500
_HIGHPASS_HZ = 0.1


def at_electrodes(recording: Recording, device: Device) -> Recording:
    """What the device's electrodes would pick up, in µV at its rate."""
    if not device.inputs:
        return recording
    layout = Layout(
        device.rate_hz or recording.layout.rate_hz, tuple(i.channel for i in device.inputs)
    )
    montage = build_montage(recording.layout)
    width = len(recording.layout.channels)
    mixing = np.column_stack([_weights(i, montage, width) for i in device.inputs])
    chunks = partial(_picked_up, recording, device, mixing, layout.rate_hz)
    return replace(recording, layout=layout, chunks=chunks)


class Amplifier:
    """Makes the device's columns of what its electrodes pick up."""

    def __init__(self, device: Device, electrodes: Layout) -> None:
        self._device = device
        channels = electrodes.channels
        # Offsets differ from one electrode to the next, in size and in sign.
        self._offsets_uv = device.offset_uv * np.cos(2.4 * np.arange(len(channels)))
        self._gains = np.ones(len(channels))
        if device.in_volts:
            self._gains = np.array([(microvolts_per(c.unit) or 1e6) / 1e6 for c in channels])
            channels = tuple(Channel(c.label, "0", role_of(c) or "misc") for c in channels)
        self.layout = Layout(electrodes.rate_hz, (*channels, *(e.channel for e in device.extras)))

    def digitised(self, index: int, samples: Floats) -> Floats:
        device = self._device
        values = (samples + self._offsets_uv) * self._gains
        if device.step_uv:
            values = np.round(values / device.step_uv) * device.step_uv
        counter = np.arange(index, index + len(samples))
        extras = (
            counter if e.value is None else np.full(len(samples), e.value) for e in device.extras
        )
        columns = np.column_stack([np.clip(values, *device.rails_uv), *extras])
        return columns.astype(
            np.float64 if device.outlet.value_format == "double64" else np.float32
        )


def _weights(electrode: Input, montage: Montage, width: int) -> Floats:
    """How much of each of the recording's columns the electrode holds."""
    weights = np.zeros(width)
    for source, weight in electrode.weights.items():
        if named := re.fullmatch(r"(\D+)(\d+)", source):
            derivations = [d for d in montage.derivations if d.role == named[1]]
            if not derivations:
                return np.zeros(width)
            derivation = derivations[int(named[2]) % len(derivations)]
            for place, sign in ((derivation.plus, 1), (derivation.minus, -1)):
                if place is not None:
                    read = montage.electrodes[place]
                    weights[read.column] += sign * weight * (read.microvolts_per_unit or 1)
    return weights


def _picked_up(
    recording: Recording, device: Device, mixing: Floats, rate_hz: float
) -> Iterator[Chunk]:
    ratio = Fraction(rate_hz / recording.layout.rate_hz).limit_denominator(1000)
    old, new = ratio.denominator, ratio.numerator
    noise_uv = np.array([electrode.weights.get("noise", 0) for electrode in device.inputs])
    used = mixing.any(axis=1)  # another column may be all NaN
    for first, run in _runs(recording, old * (_PIECE_ROWS // old)):
        index = round(first * ratio)
        mixed = _centred(
            (samples[:, used] @ mixing[used] for samples in run), recording.layout.rate_hz
        )
        for samples in resampled(mixed, old, new):
            noise = 2 * chance(0, "noise", np.arange(index, index + len(samples))) - 1
            yield Chunk(samples + noise[:, None] * noise_uv, index)
            index += len(samples)


def _runs(recording: Recording, rows: int) -> Iterator[tuple[int, Iterator[Floats]]]:
    """The first index of each stretch without a gap, and its pieces of `rows`."""
    first = end = 0

    def first_of_run(packet: tuple[int, Floats]) -> int:
        nonlocal first, end
        index, samples = packet
        first, end = first if index == end else index, index + len(samples)
        return first

    for index, run in groupby(packets(recording.chunks(), rows), first_of_run):
        yield index, (samples for _, samples in run)


def _centred(pieces: Iterator[Floats], rate_hz: float) -> Iterator[Floats]:
    """Filter out the recorder's own offset, if it has one, which would rail another amplifier."""
    first = next(pieces)
    if not (np.abs(np.median(first, axis=0)) > _OFFSET_FROM_UV).any():
        yield from chain([first], pieces)
        return
    from scipy.signal import butter, sosfilt, sosfilt_zi  # slow to import

    sections = butter(2, _HIGHPASS_HZ, "highpass", fs=rate_hz, output="sos")
    level = np.nan_to_num(np.median(first[:32], axis=0))
    state = sosfilt_zi(sections)[..., None] * level
    for piece in chain([first], pieces):
        is_lost = np.isnan(piece)
        filtered, state = sosfilt(sections, np.where(is_lost, level, piece), axis=0, zi=state)
        yield np.where(is_lost, np.nan, filtered)
