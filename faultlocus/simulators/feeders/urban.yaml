# Eight PMUs. Those out on the line have class 1 sensors.
version: 1
name: urban
network: urban.dss
streams:
  - {name: pdc, url: "tcp://127.0.0.1:4712", idcode: 1}
measurements:
  - {station: SUBSTATION, voltage: m0, channels: {A: VA, B: VB, C: VC}}
  - {station: SUBSTATION, current: Line.m1, at: m0, channels: {A: IA, B: IB, C: IC}}
  - {station: RECLOSER, voltage: m8r, channels: {A: VA, B: VB, C: VC}, accuracy_class: 1}
  - {station: RECLOSER, current: Line.m9, at: m8r, channels: {A: IA, B: IB, C: IC}, accuracy_class: 1}
  - {station: SOLAR, voltage: n7, channels: {A: VA, B: VB, C: VC}, accuracy_class: 1}
  - {station: SOLAR, current: Transformer.solar, at: n7, channels: {A: IA, B: IB, C: IC}, accuracy_class: 1}
  - {station: HOSPITAL, voltage: h3, channels: {A: VA, B: VB, C: VC}, accuracy_class: 1}
  - {station: HOSPITAL, current: Transformer.hospital, at: h3, channels: {A: IA, B: IB, C: IC}, accuracy_class: 1}
  - {station: DEPOT, voltage: w5, channels: {A: VA, B: VB, C: VC}, accuracy_class: 1}
  - {station: DEPOT, current: Generator.depot, at: w5, channels: {A: IA, B: IB, C: IC}, accuracy_class: 1}
  - {station: SOUTH, voltage: s6, channels: {A: VA, B: VB, C: VC}, accuracy_class: 1}
  - {station: EAST, voltage: e6, channels: {A: VA, B: VB, C: VC}, accuracy_class: 1}
  - {station: END, voltage: m15, channels: {A: VA, B: VB, C: VC}, accuracy_class: 1}
