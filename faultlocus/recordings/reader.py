"""Read any mix of recordings as the blocks of one site."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from faultlocus.algorithms.measurement.waveform.estimators import FILTER_CYCLES, REPORTS_PER_CYCLE
from faultlocus.algorithms.measurement.waveform.sample_store import waveform_of
from faultlocus.algorithms.window import Waveform
from faultlocus.errors import InputError, suggestion
from faultlocus.grid.site import Site
from faultlocus.phasors import Block, Timing
from faultlocus.protocols.recording import Recording
from faultlocus.recordings.align import Onset, adjustment_to, find_onsets
from faultlocus.recordings.digitals import DigitalLog
from faultlocus.recordings.frequency import nominal_hz_of
from faultlocus.recordings.matching import match_channels
from faultlocus.recordings.merge import Merger, Piece
from faultlocus.recordings.source import Source

LONGEST_DROPOUT_S = 1.0  # a longer silence ends a stretch, and the detectors start afresh after it
HIGHEST_REPORT_RATE_HZ = 20_000  # some relays store a phasor with every sample


class SiteReader:
    """The recordings merged by time, with the site's corrections applied."""

    def __init__(self, site: Site, recordings: Sequence[Recording]) -> None:
        self._site = site
        self._recordings = recordings
        wirings = match_channels(site, recordings)
        for recording in recordings:
            if recording not in wirings:
                recording.warn("left out, as the site file names none of its channels")
        for recording, wiring in wirings.items():
            recording.use_only({recording.signals[index].station for index in wiring.values()})
        self._used = list(wirings)
        self._sizes = [recording.files[-1].stat().st_size for recording in self._used]
        self.timing = _timing(site, self._used)
        self._sources = [Source(site, recording, wiring, self.timing) for recording, wiring in wirings.items()]
        if not site.synchronised and not any(recording.is_export for recording in self._used):
            self._align()

    @property
    def warnings(self) -> list[str]:
        """What was odd about the files, so far."""
        return [warning for recording in self._recordings for warning in recording.warnings]

    def doubts_at(self, time_s: float) -> list[str]:
        """The warnings that belong on an event: those of the recordings that hold its time."""
        holders = [source.recording for source in self._sources if source.covers(time_s)]
        return list(dict.fromkeys(doubt for recording in holders for doubt in recording.doubts))

    def read_digitals(self) -> DigitalLog:
        shifts_s = {source.recording: self.timing.seconds(source.adjustment.reports) for source in self._sources}
        # A recording that holds no measured channel may still hold a declared switch.
        others = [each for each in self._recordings if each not in shifts_s and self._site.switches]
        return DigitalLog(self._site, shifts_s | dict.fromkeys(others, 0.0))

    @property
    def share_done(self) -> float:
        """How much of the recordings has been given as blocks."""
        share_read = np.average([recording.share_read for recording in self._used], weights=self._sizes)
        return float(share_read) * self._merger.share_released

    @property
    def waveform_alarms_s(self) -> list[float]:
        """When the Park/Haar detector fired on waveforms, at least as far as blocks have been given."""
        return [alarm_s for source in self._sources for alarm_s in source.waveform_alarms_s]

    def waveform(self, block: Block) -> Waveform | None:
        """The samples behind reports that have been given, if all channels were recorded as waveforms."""
        return waveform_of([source.samples for source in self._sources if source.samples], block)

    def blocks(self) -> Iterator[Block]:
        is_empty = np.ones(len(self._site.channels), dtype=bool)
        for block in self._merge(self._sources):
            is_empty[is_empty] = np.isnan(block.phasors[:, is_empty]).all(axis=0)
            yield block
        if is_empty.all():
            raise InputError(f"{self._used[0].path}: no usable value in any channel that the site file names")
        for source in self._sources:
            if empty := [self._site.channels[column].label for column in source.wiring if is_empty[column]]:
                source.recording.warn(f"no usable value in {', '.join(empty)}")

    def _merge(self, sources: Sequence[Source]) -> Iterator[Block]:
        longest_dropout = max(3, self.timing.reports(LONGEST_DROPOUT_S))
        self._merger = merger = Merger(self.timing, len(self._site.channels), longest_dropout)
        spans: dict[Source, tuple[int, int]] = {}
        yield from merger.merge([(source.first_report, self._pieces(source, spans)) for source in sources])
        for source in sources:
            if late_rows := merger.late_rows.get(source.recording.path):
                source.recording.warn(f"left out {late_rows} rows whose times lie far before those of their neighbours")

    def _pieces(self, source: Source, spans: dict[Source, tuple[int, int]]) -> Iterator[Piece]:
        """Where the site names no station, CSV files pass as one station's only if they follow each other in time."""
        unnamed = {column for column in source.wiring if self._site.channels[column].station is None}
        for piece in source.pieces():
            if unnamed and not source.recording.names_its_stations and len(piece.reports):
                spans[source] = first, last = source.first_report, int(np.median(piece.reports))
                for other, (other_first, other_last) in spans.items():
                    names = [each.recording.path.stem for each in (other, source)]
                    overlaps = max(first, other_first) < min(last, other_last)
                    if overlaps and names[0] != names[1] and (shared := unnamed & set(other.wiring)):
                        entry = self._site.channels[min(shared)].measurement
                        place = self._site.place("measurements", entry, "station")
                        raise InputError(
                            f"{place}: needed, as several files hold that channel at one time.{suggestion('', names)}"
                        )
            yield piece

    def _align(self) -> None:
        """Give each station sources of its own, moved to the clock of the first station that saw a disturbance."""
        channels, numbers = self._site.channels, self._site.station_numbers
        if not numbers.any():
            return
        reference: list[Onset] = []
        aligned = []
        for number in np.unique(numbers):
            columns = np.flatnonzero(numbers == number).tolist()
            sources = [
                replace(source, wiring=wiring)
                for source in self._sources
                if (wiring := {column: index for column, index in source.wiring.items() if column in columns})
            ]
            onsets = find_onsets(self._merge(sources), channels, columns)
            reference = reference or onsets
            for source in sources:
                if onsets:
                    source.adjustment = adjustment_to(reference, onsets, channels)
                else:
                    station = channels[columns[0]].station
                    source.recording.warn(f"station {station} shows no disturbance to align on, so its clock stands")
            aligned += sources
        self._sources = aligned


def _timing(site: Site, recordings: Sequence[Recording]) -> Timing:
    nominal_hz = nominal_hz_of(recordings, site.nominal_hz)
    pmus = [recording for recording in recordings if not recording.is_waveform]
    if not pmus:
        return Timing(REPORTS_PER_CYCLE * nominal_hz, nominal_hz, FILTER_CYCLES)
    fastest = max(pmus, key=lambda recording: recording.rate_hz)
    if fastest.rate_hz > HIGHEST_REPORT_RATE_HZ:
        raise InputError(f"{fastest.path}: {fastest.rate_hz:g} reports a second; the limit is {HIGHEST_REPORT_RATE_HZ}")
    # A waveform shows a short fault even beside a slow PMU, if it is given a report a cycle.
    rate_hz = fastest.rate_hz if len(pmus) == len(recordings) else max(fastest.rate_hz, nominal_hz)
    filter_cycles = max(site.timing(each.rate_hz, nominal_hz, each.filter_s).filter_cycles for each in pmus)
    return Timing(rate_hz, nominal_hz, filter_cycles)
