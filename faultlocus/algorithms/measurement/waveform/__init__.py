"""From sampled waveforms to phasor reports."""
