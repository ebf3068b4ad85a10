# The least that `serve` needs: one PMU at the head of a feeder. With no model, faults are detected and
# classified but not located, and the bus and element names are only labels.
version: 1
name: one-pmu
streams:
  - {name: substation, url: "tcp://127.0.0.1:4712", idcode: 1}
measurements:
  - {voltage: busbar, channels: {A: VA, B: VB, C: VC}}
  - {current: feeder, at: busbar, channels: {A: IA, B: IB, C: IC}}
