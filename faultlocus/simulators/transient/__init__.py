"""Steps the true circuit through time, for faults whose waveform matters. docs/simulator.md gives the method."""
