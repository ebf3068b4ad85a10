"""CSV files of phasors or waveforms, as PMUs, historians, simulators and spreadsheets save them."""

from faultlocus.protocols.csv.reader import CsvRecording

__all__ = ["CsvRecording"]
