"""Faults too short for any report to lie wholly inside them.

No single report of such a fault obeys the network's phasor equations, but its Fourier transform at the system
frequency does. `shape` finds when the fault began and ended, and `weights` combines the reports into that transform.
`samples` does both from a recorded waveform. Times are in cycles throughout.
"""
