"""The names that appear in `Window.detectors` and in an event's `detectors`."""

CHANGE = "change"
OVERCURRENT = "overcurrent"
PARK_HAAR = "park-haar"
PARK_HAAR_WAVEFORM = "park-haar-waveform"
CLOCK = "clock"
QUALITY = "quality"

# What each one watches for. These three run on every site.
DETECTORS = {
    CHANGE: "any phasor moving by more than its own noise",
    OVERCURRENT: "the total current rising above its setting",
    PARK_HAAR: "a sudden rise of the three currents together",
}
# These run on recorded waveforms only, or mark an event that is about the data alone.
OTHER_DETECTORS = {
    PARK_HAAR_WAVEFORM: "a sudden rise of the three current waveforms together",
    CLOCK: "a PMU's angles jumping with nothing else",
    QUALITY: "a PMU going absent or losing its clock",
}
