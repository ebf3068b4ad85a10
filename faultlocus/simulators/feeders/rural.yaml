# Five PMUs. Those out on the line have class 1 sensors.
version: 1
name: rural
network: rural.dss
streams:
  - {name: pdc, url: "tcp://127.0.0.1:4712", idcode: 1}
measurements:
  - {station: SUBSTATION, voltage: t0, channels: {A: VA, B: VB, C: VC}}
  - {station: SUBSTATION, current: Line.t1, at: t0, channels: {A: IA, B: IB, C: IC}}
  - {station: RECLOSER, voltage: t6r, channels: {A: VA, B: VB, C: VC}, accuracy_class: 1}
  - {station: RECLOSER, current: Line.t7, at: t6r, channels: {A: IA, B: IB, C: IC}, accuracy_class: 1}
  - {station: PUMPS, voltage: p3, channels: {A: VA, B: VB, C: VC}, accuracy_class: 1}
  - {station: PUMPS, current: Transformer.pumps, at: p3, channels: {A: IA, B: IB, C: IC}, accuracy_class: 1}
  - {station: SAWMILL, voltage: s3, channels: {A: VA, B: VB, C: VC}, accuracy_class: 1}
  - {station: SAWMILL, current: Transformer.sawmill, at: s3, channels: {A: IA, B: IB, C: IC}, accuracy_class: 1}
  - {station: END, voltage: t17, channels: {A: VA, B: VB, C: VC}, accuracy_class: 1}
