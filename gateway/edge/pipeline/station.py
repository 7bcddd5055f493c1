"""Frames in, recordings out. It owns no socket and no clock, so live capture and replay run the same code."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from analytics.monitor import Monitor
from analytics.relay.protected_line import protected_line
from analytics.waveform import NS_PER_S, Edge
from bayward.v1.heartbeat_pb2 import SteadyPhasors
from gateway.bus.frames import ETHERTYPE_GOOSE, FrameBlock
from gateway.bus.goose.receiver import GooseReceiver, SignalChange
from gateway.bus.sv.receiver import SvReceiver
from gateway.bus.sv.samples import SampleRows
from gateway.config.grid import BayConfig, Grid
from gateway.config.settings import sensitivity_of
from gateway.edge.pipeline.assembly import Assembly
from gateway.edge.pipeline.recorder import Recorder
from gateway.edge.pipeline.recording import Recording
from gateway.edge.pipeline.signals import SignalRecorder

SILENCE_NS = NS_PER_S // 2  # after this long without a sample, a bay's stream counts as stopped


class Pipeline:
    """Runs a set of bays. `deliver` is called on the caller's thread, and should only queue the recording."""

    def __init__(
        self,
        grid: Grid,
        bays: Sequence[BayConfig],
        deliver: Callable[[Recording], None],
        *,
        early_reports: bool = True,
        test_mode: bool = False,
    ) -> None:
        self.bays = tuple(bays)
        self.monitor = Monitor([sensitivity_of(grid, bay) for bay in bays])
        for index, bay in enumerate(bays):
            if bay.relay and bay.relay.zones:
                line = protected_line(grid.network(), grid.network().line(bay.line))
                self.monitor.set_reach(index, bay.relay.resolve(line), line)
        self.assembly = Assembly(bays, self.monitor)
        self.sampled_values = SvReceiver(self.assembly.streams, grid.frequency_hz, test_mode=test_mode)
        self.goose = GooseReceiver([(bay.name, block) for bay in bays for block in bay.goose], test_mode=test_mode)
        self.recorders = [
            Recorder(bay, index, self.monitor, grid.frequency_hz, deliver, early_reports=early_reports)
            for index, bay in enumerate(bays)
        ]
        self._signal_recorders = [
            SignalRecorder(bay, recorder.signals, deliver, early_reports=early_reports)
            for bay, recorder in zip(bays, self.recorders, strict=True)
        ]
        self._recording_signals: list[SignalRecorder] = []
        stations = [grid.bay(bay.name)[0].name for bay in bays]
        by_station: dict[str, list[int]] = {station: [] for station in stations}
        for index, station in enumerate(stations):
            by_station[station].append(index)
        self._neighbours = [by_station[station] for station in stations]
        self.steady: list[list[SteadyPhasors]] = [[] for _ in bays]
        """By bay: its phasors on the last few whole seconds at which health was taken."""
        self.now_ns = 0
        """The receiving host's time, as far as the frames have told it."""
        self._indexes = {bay.name: index for index, bay in enumerate(bays)}
        self._silence_checked_ns = 0

    @property
    def recording(self) -> bool:
        return any(each.recording for each in self.recorders) or any(each.recording for each in self._recording_signals)

    def follow_host_clock(self) -> None:
        """Call this once a second in live capture. See `SvReceiver.retime`."""
        if not self.recording:
            self._take_all(self.sampled_values.retime())

    def receive(self, block: FrameBlock) -> None:
        if not len(block.arrival_ns):
            return
        # Signals change between the same two samples however the frames were batched.
        pending = [
            (position, changes)
            for position in np.flatnonzero(block.ethertype == ETHERTYPE_GOOSE).tolist()
            if (changes := self.goose.receive(block, position))
        ]
        self.now_ns = int(block.arrival_ns[-1])
        lapsed = self.goose.expire(self.now_ns)
        pending.reverse()
        for rows in self.sampled_values.receive(block):
            first = 0
            while pending and pending[-1][0] < rows.frame[-1]:
                position, changes = pending.pop()
                stop = int(rows.frame.searchsorted(position))
                self._note_lapses(changes)
                self._take(rows, first, stop)
                self._note(changes, int(block.arrival_ns[position]))
                first = stop
            if not pending:
                self._note_lapses(lapsed)
            self._take(rows, first, len(rows.frame))
        for position, changes in reversed(pending):
            self._note(changes, int(block.arrival_ns[position]))
        self._note(lapsed, self.now_ns)
        self._close_silent()

    def idle(self, now_ns: int) -> None:
        """Tell the pipeline that time has passed without a frame."""
        self.now_ns = now_ns
        self._note(self.goose.expire(now_ns), now_ns)
        self._take_all(self.sampled_values.flush())
        self._close_silent()

    def finish(self) -> None:
        """End of input: work off what is held back, and close every recording."""
        self._take_all(self.sampled_values.flush())
        for recorder in self.recorders:
            recorder.close()
        for signal_recorder in self._recording_signals:
            signal_recorder.close(self.now_ns)

    def _take_all(self, batches: Iterable[SampleRows]) -> None:
        for rows in batches:
            self._take(rows, 0, len(rows.frame))

    def _take(self, rows: SampleRows, first: int, stop: int) -> None:
        for broken_off in self.assembly.take(rows, first, stop, self.sampled_values.rate_hz):
            for bay in self.monitor.advance():
                self.recorders[bay].attend()
            if broken_off is not None:
                self.recorders[broken_off].close()

    def _note_lapses(self, changes: list[SignalChange]) -> None:
        """Take the leading losses of a signal out of `changes`: they happened before the frame that showed them."""
        while changes and changes[0].edge.value is None:
            change = changes.pop(0)
            self.recorders[self._indexes[change.bay]].signals.add(change.signal, change.edge)

    def _note(self, changes: Sequence[SignalChange], arrival_ns: int) -> None:
        for recorder in self._recording_signals:
            recorder.attend(arrival_ns)
        switched: dict[int, Edge] = {}
        for change in changes:
            bay = self._indexes[change.bay]
            if self.recorders[bay].signals.add(change.signal, change.edge):
                switched.setdefault(bay, change.edge)
        for bay, edge in switched.items():
            if self._sampling(bay, arrival_ns):
                self.recorders[bay].note_edge()
            for other in self._neighbours[bay]:
                if not self._sampling(other, arrival_ns):
                    self._signal_recorders[other].note_activity(edge, arrival_ns)
        if switched or self._recording_signals:
            self._recording_signals = [recorder for recorder in self._signal_recorders if recorder.recording]

    def _sampling(self, bay: int, now_ns: int) -> bool:
        return now_ns - self.assembly.last_arrival_ns(bay) < SILENCE_NS

    def _close_silent(self) -> None:
        if abs(self.now_ns - self._silence_checked_ns) > SILENCE_NS // 5:
            self._silence_checked_ns = self.now_ns
            for bay, recorder in enumerate(self.recorders):
                # The host's clock may have stepped back since the last sample.
                if recorder.recording and abs(self.now_ns - self.assembly.last_arrival_ns(bay)) >= SILENCE_NS:
                    recorder.close()
