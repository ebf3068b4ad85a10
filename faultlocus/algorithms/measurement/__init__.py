"""From reports and waveforms to the pre-fault and fault phasors of a disturbance."""
