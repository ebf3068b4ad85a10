# Three stations in one stream from a utility's own concentrator, on the demo's feeder.
#     faultlocus simulate config/sites/concentrator.yaml --live
#     faultlocus serve config/sites/concentrator.yaml
version: 1
name: concentrator
network: ../../faultlocus/simulators/millbrook/feeder.dss
streams:
  - {name: pdc, url: "tcp://127.0.0.1:4712", idcode: 100}
measurements:
  - {station: SUBSTATION, voltage: m1, channels: {A: VA, B: VB, C: VC}, accuracy_class: 0.2}
  - {station: SUBSTATION, current: Line.m2, at: m1, channels: {A: IA, B: IB, C: IC}}
  - {station: SOLAR, voltage: n5, channels: {A: VA, B: VB, C: VC}}
  - {station: SOLAR, current: Transformer.solar, at: n5, channels: {A: IA, B: IB, C: IC}}
  - {station: BATTERY, voltage: m13, channels: {A: VA, B: VB, C: VC}}
