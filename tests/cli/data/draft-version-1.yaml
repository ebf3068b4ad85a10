# A draft by `faultlocus init`. Settle what is marked, then run `faultlocus check` on it.
version: 1
name: model
network: model.dss
nominal_hz: 50
# For `faultlocus serve`:
# streams:
#   - {name: pmu, url: "tcp://HOST:4712", idcode: 1}
# Voltages are to earth. A current flows from the bus `at` into its element.
measurements:
  # CHECK: its name tells no bus, so it is taken to be at the feeder's head.
  # CHECK: it reads 2500 V, but bus north1 has 6351 V to earth.
  - {station: SUB, voltage: north1, channels: {A: "BUS VA", B: "BUS VB", C: "BUS VC"}}
  # CHECK: Line.north is a guess; also at this bus: Line.q_1.
  - {station: SUB, current: Line.north, at: north1, channels: {A: "Q1 IA", B: "Q1 IB", C: "Q1 IC"}}
