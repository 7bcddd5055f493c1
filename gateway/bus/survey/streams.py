"""Says what a capture or an interface holds: its streams, their health, and what their samples measure."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from analytics.arrays import Floats, Int64s
from analytics.network import Rotation
from analytics.phasors.rotation import plain_rotation
from gateway.bus.capture.files import CaptureFile
from gateway.bus.capture.link import empty_block, first_frames
from gateway.bus.capture.live import LiveCapture
from gateway.bus.frames import ETHERTYPE_GOOSE, FrameBlock
from gateway.bus.goose.receiver import GooseReceiver, GooseStatus
from gateway.bus.survey.timing import GooseTiming, GooseTimings, SvTiming
from gateway.bus.sv.receiver import SvReceiver, SvStatus
from gateway.bus.sv.samples import MAX_CHANNELS, SampleRows
from gateway.config.grid import StreamConfig

_NINE_TWO_LE = StreamConfig(sv_id="defaults")
_CURRENTS = [_NINE_TWO_LE.channels[name] for name in ("ia", "ib", "ic")]
_VOLTAGES = [_NINE_TWO_LE.channels[name] for name in ("va", "vb", "vc")]
_CHANNELS_9_2LE = 8
_POWER_BAND_HZ = (10, 100)


@dataclass(frozen=True)
class Measured:
    """Over the whole capture, leaving out values of bad quality. None where the samples cannot tell."""

    rms_counts: tuple[float | None, ...]  # by channel
    current_a: float | None  # the mean of the phases, if the stream has 9-2LE's eight channels, by its scaling
    phase_voltage_kv: float | None  # likewise, to earth
    line_voltage_kv: float | None  # likewise, line to line
    frequency_hz: float | None
    rotation: Rotation | None = None  # by 9-2LE's layout, in most of the capture


@dataclass(frozen=True)
class CaptureSurvey:
    frames: int
    first_ns: int | None  # arrival of the first and last SV or GOOSE frame
    last_ns: int | None
    sv_streams: list[tuple[SvStatus, Measured]]
    goose_streams: list[GooseStatus]
    malformed: int
    warnings: list[str]
    sv_timing: list[SvTiming]  # in the order of the streams
    goose_timing: list[GooseTiming]


def survey_capture(capture: CaptureFile, on_progress: Callable[[int], None] = lambda _: None) -> CaptureSurvey:
    """Read the capture to its end, in constant memory. `on_progress` is told the bytes read."""
    surveyor = _Surveyor()
    for block in capture.blocks():
        surveyor.add(block)
        on_progress(capture.position_bytes)
    return surveyor.finish(capture.frames, capture.warnings)


def survey_interfaces(
    interfaces: Sequence[str], seconds: float, on_progress: Callable[[float], None] = lambda _: None
) -> CaptureSurvey:
    """Listen for `seconds`. `on_progress` is told the seconds that have passed, from when frames are received."""
    surveyor, frames = _Surveyor(), 0
    # Load the kernels now: frames would pile up in the ring meanwhile.
    surveyor.add(first_frames(empty_block(np.zeros(1, np.uint8), 1), 0))
    with LiveCapture(interfaces) as capture:
        start_s = time.monotonic()
        while (passed_s := time.monotonic() - start_s) < seconds:
            on_progress(passed_s)
            if (block := capture.read(min(seconds - passed_s, 0.2))) is not None:
                frames += len(block.start)
                surveyor.add(block)
        drops = capture.kernel_drops
    lost = f"This host dropped {drops} frames, so some gaps are not the bus's."
    return surveyor.finish(frames, [lost] if drops else [])


class _Surveyor:
    def __init__(self) -> None:
        # In test mode, so that what a test set sends is measured too.
        self._sv, self._goose = SvReceiver([], None, survey=True, test_mode=True), GooseReceiver([])
        self._meters: defaultdict[int, _Meter] = defaultdict(_Meter)
        self._sv_timing: defaultdict[int, SvTiming] = defaultdict(SvTiming)
        self._goose_timing = GooseTimings()
        self._extremes_ns: list[int] = []

    def add(self, block: FrameBlock) -> None:
        for rows in self._sv.receive(block):
            self._measure(rows)
        for position in np.flatnonzero(block.ethertype == ETHERTYPE_GOOSE).tolist():
            skipped = self._goose.malformed + self._goose.unlisted
            self._goose.receive(block, position)
            if skipped == self._goose.malformed + self._goose.unlisted:
                self._goose_timing.add(block, position)
        if len(block.arrival_ns):
            seen_ns = [*self._extremes_ns, int(block.arrival_ns.min()), int(block.arrival_ns.max())]
            self._extremes_ns = [min(seen_ns), max(seen_ns)]

    def _measure(self, rows: SampleRows) -> None:
        for slot in np.unique(rows.stream).tolist():
            own, rate_hz = rows.stream == slot, int(self._sv.rate_hz[slot])
            self._meters[slot].add(rows.number[own], rows.values[own].astype(np.float64), rows.bad[own], rate_hz)
            self._sv_timing[slot].add(rows.run[own], rows.number[own], rows.arrival_ns[own], rows.synch[own], rate_hz)

    def finish(self, frames: int, source_warnings: Sequence[str]) -> CaptureSurvey:
        sv, goose = self._sv, self._goose
        for rows in sv.flush():
            self._measure(rows)
        slots = [(status, status.slot) for status in sv.status() if status.slot is not None]
        warnings = [*source_warnings, *sv.warnings]
        for kind, count in (("Sampled Values", sv.malformed), ("GOOSE", goose.malformed)):
            if count:
                warnings.append(f"Malformed {kind} frames were skipped: {count}.")
        if goose.unlisted:
            warnings.append(f"There are too many GOOSE streams to list; frames left out: {goose.unlisted}.")
        warnings += [f"The rate of {s.sv_id} cannot be told from its frames." for s, _ in slots if not s.rate_hz]
        if not self._extremes_ns:
            warnings.append("The capture holds no Sampled Values or GOOSE frame.")
        blocks = goose.status()
        return CaptureSurvey(
            frames,
            min(self._extremes_ns, default=None),
            max(self._extremes_ns, default=None),
            [(status, self._meters[slot].result(status.channels)) for status, slot in slots],
            blocks,
            sv.malformed + goose.malformed,
            warnings,
            [self._sv_timing[slot] for _, slot in slots],
            list(map(self._goose_timing.of, blocks)),
        )


class _Meter:
    """Running sums for one stream. Frequency is the mean over windows of a quarter of a second."""

    def __init__(self) -> None:
        # The channels, then the three differences between 9-2LE's phase voltages.
        self._squares = np.zeros(MAX_CHANNELS + 3)
        self._counts = np.zeros(MAX_CHANNELS + 3)
        self._window = np.zeros((0, MAX_CHANNELS), np.float32)
        self._first = self._span = self._rate_hz = 0
        self._frequency_sum = self._frequency_weight = 0.0
        self._rotations: Counter[Rotation] = Counter()

    def add(self, numbers: Int64s, values: Floats, bad: Int64s, rate_hz: int) -> None:
        values[(bad[:, None] >> np.arange(MAX_CHANNELS)) & 1 == 1] = np.nan
        voltages = values[:, _VOLTAGES]
        squares = np.hstack([values, voltages - np.roll(voltages, 1, axis=1)]) ** 2
        self._squares += np.nansum(squares, axis=0)
        self._counts += np.count_nonzero(~np.isnan(squares), axis=0)
        while len(numbers):
            if rate_hz != self._rate_hz or not self._span <= numbers[0] - self._first < len(self._window):
                self._close_window()
                self._window = np.full((rate_hz // 4, MAX_CHANNELS), np.nan, np.float32)
                self._first, self._rate_hz = int(numbers[0]), rate_hz
            places = numbers - self._first
            fits = (places < len(self._window)) & (np.diff(places, prepend=-1) > 0)
            count = len(places) if fits.all() else int(np.argmin(fits))
            self._window[places[:count]] = values[:count]
            self._span = int(places[count - 1]) + 1
            numbers, values = numbers[count:], values[count:]

    def result(self, channels: int) -> Measured:
        self._close_window()
        with np.errstate(invalid="ignore"):
            rms = np.sqrt(self._squares / self._counts)
        standard = 1.0 if channels == _CHANNELS_9_2LE else math.nan
        return Measured(
            tuple(map(_known, rms[:channels])),
            _known(rms[_CURRENTS].mean() * _NINE_TWO_LE.amperes_per_count * standard),
            _known(rms[_VOLTAGES].mean() * _NINE_TWO_LE.volts_per_count / 1000 * standard),
            _known(rms[MAX_CHANNELS:].mean() * _NINE_TWO_LE.volts_per_count / 1000 * standard),
            self._frequency_sum / self._frequency_weight if self._frequency_weight else None,
            max(self._rotations, key=self._rotations.__getitem__, default=None)
            if channels == _CHANNELS_9_2LE
            else None,
        )

    def _close_window(self) -> None:
        window, self._span = self._window[: self._span], 0
        if len(window) < max(self._rate_hz // 12, 1):  # four cycles
            return
        usable = np.isnan(window).mean(axis=0) < 0.1
        if usable.any():
            phases, window = window[:, _CURRENTS + _VOLTAGES].T.astype(np.float64), window[:, usable]
            strongest = window[:, np.argmax(np.nanstd(window, axis=0))].astype(np.float64)
            if frequency_hz := _tone_hz(np.nan_to_num(strongest - np.nanmean(strongest)), self._rate_hz):
                self._frequency_sum += frequency_hz * len(window)
                self._frequency_weight += len(window)
                phases[:3] *= _NINE_TWO_LE.amperes_per_count
                if rotation := plain_rotation(phases, self._rate_hz / frequency_hz):
                    self._rotations[rotation] += 1


def _tone_hz(signal: Floats, rate_hz: int) -> float | None:
    """The frequency of a tone in the power band that holds most of the signal's energy, if there is one."""
    taper = np.hanning(len(signal))
    size = 1 << (8 * len(signal)).bit_length()
    spectrum = np.abs(np.fft.rfft(signal * taper, size))
    peak = int(np.argmax(spectrum))
    tone_power = 2 * (spectrum[peak] / taper.sum()) ** 2
    if not _POWER_BAND_HZ[0] < peak * rate_hz / size < _POWER_BAND_HZ[1] or tone_power < np.mean(signal**2) / 2:
        return None
    before, top, after = np.log(spectrum[peak - 1 : peak + 2])
    return float((peak + (before - after) / (2 * (before - 2 * top + after))) * rate_hz / size)


def _known(value: float) -> float | None:
    return None if math.isnan(value) else float(value)
