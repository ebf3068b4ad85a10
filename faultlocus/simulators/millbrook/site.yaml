# The demo's site: six PMUs, each on a TCP connection of its own.
version: 1
name: millbrook
network: feeder.dss
streams:
  - {name: substation, url: "tcp://127.0.0.1:4712", idcode: 1}
  - {name: recloser, url: "tcp://127.0.0.1:4713", idcode: 2}
  - {name: solar, url: "tcp://127.0.0.1:4714", idcode: 3}
  - {name: mill, url: "tcp://127.0.0.1:4715", idcode: 4}
  - {name: battery, url: "tcp://127.0.0.1:4716", idcode: 5}
  - {name: dairy, url: "tcp://127.0.0.1:4717", idcode: 6}
measurements:
  - {station: SUBSTATION, voltage: m1, channels: {A: VA, B: VB, C: VC}}
  - {station: SUBSTATION, current: Line.m2, at: m1, channels: {A: IA, B: IB, C: IC}}
  - {station: RECLOSER, voltage: m7r, channels: {A: VA, B: VB, C: VC}}
  - {station: RECLOSER, current: Line.m8, at: m7r, channels: {A: IA, B: IB, C: IC}}
  - {station: SOLAR, voltage: n5, channels: {A: VA, B: VB, C: VC}}
  - {station: SOLAR, current: Transformer.solar, at: n5, channels: {A: IA, B: IB, C: IC}}
  - {station: MILL, voltage: s4, channels: {A: VA, B: VB, C: VC}}
  - {station: MILL, current: Transformer.mill, at: s4, channels: {A: IA, B: IB, C: IC}}
  - {station: BATTERY, voltage: m13, channels: {A: VA, B: VB, C: VC}}
  - {station: BATTERY, current: Generator.battery, at: m13, channels: {A: IA, B: IB, C: IC}}
  - {station: DAIRY, voltage: d3, channels: {A: VA, B: VB, C: VC}}
  - {station: DAIRY, current: Generator.dairy, at: d3, channels: {A: IA, B: IB, C: IC}}
