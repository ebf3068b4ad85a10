# Seven PMUs: one at the busbar with a CT on each feeder, two along the feeders and four at their ends.
version: 1
name: resonant
network: resonant.dss
streams:
  - {name: pdc, url: "tcp://127.0.0.1:4712", idcode: 1}
measurements:
  - {station: SUBSTATION, voltage: bar, channels: {A: VA, B: VB, C: VC}}
  - {station: SUBSTATION, current: Line.north, at: bar, channels: {A: NORTH_IA, B: NORTH_IB, C: NORTH_IC}}
  - {station: SUBSTATION, current: Line.east, at: bar, channels: {A: EAST_IA, B: EAST_IB, C: EAST_IC}}
  - {station: SUBSTATION, current: Line.town, at: bar, channels: {A: TOWN_IA, B: TOWN_IB, C: TOWN_IC}}
  - {station: SUBSTATION, current: Line.works, at: bar, channels: {A: WORKS_IA, B: WORKS_IB, C: WORKS_IC}}
  - {station: NORTH, voltage: n3, channels: {A: VA, B: VB, C: VC}, accuracy_class: 1}
  - {station: NORTH, current: Line.n4, at: n3, channels: {A: IA, B: IB, C: IC}, accuracy_class: 1}
  - {station: EAST, voltage: e3, channels: {A: VA, B: VB, C: VC}, accuracy_class: 1}
  - {station: EAST, current: Line.e4, at: e3, channels: {A: IA, B: IB, C: IC}, accuracy_class: 1}
  - {station: NORTH_END, voltage: n7, channels: {A: VA, B: VB, C: VC}, accuracy_class: 1}
  - {station: EAST_END, voltage: e7, channels: {A: VA, B: VB, C: VC}, accuracy_class: 1}
  - {station: TOWN_END, voltage: t6, channels: {A: VA, B: VB, C: VC}, accuracy_class: 1}
  - {station: WORKS_END, voltage: w3, channels: {A: VA, B: VB, C: VC}, accuracy_class: 1}
