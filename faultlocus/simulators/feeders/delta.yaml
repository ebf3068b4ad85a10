# Four PMUs. Those out on the line have class 1 sensors.
version: 1
name: delta
network: delta.dss
streams:
  - {name: pdc, url: "tcp://127.0.0.1:4712", idcode: 1}
measurements:
  - {station: SUBSTATION, voltage: m0, channels: {A: VA, B: VB, C: VC}}
  - {station: SUBSTATION, current: Line.m1, at: m0, channels: {A: IA, B: IB, C: IC}}
  - {station: MIDDLE, voltage: m4, channels: {A: VA, B: VB, C: VC}, accuracy_class: 1}
  - {station: MIDDLE, current: Line.m5, at: m4, channels: {A: IA, B: IB, C: IC}, accuracy_class: 1}
  - {station: NORTH, voltage: n5, channels: {A: VA, B: VB, C: VC}, accuracy_class: 1}
  - {station: END, voltage: m9, channels: {A: VA, B: VB, C: VC}, accuracy_class: 1}
