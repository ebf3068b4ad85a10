# PMUs as they are found in the field, on the demo's feeder: TCP and UDP, channels by number,
# secondary values, a CT that is wired backwards and a device that reports only the positive sequence.
version: 1
name: mixed-pmus
network: ../../faultlocus/simulators/millbrook/feeder.dss
streams:
  - {name: substation, url: "tcp://127.0.0.1:4712", idcode: 11}
  - {name: recloser, url: "udp://127.0.0.1:4713", idcode: 12}
  - {name: battery, url: "tcp://127.0.0.1:4714", idcode: 13}
concentrator:
  wait_ms: 200 # the recloser is on a cellular link
model:
  line_error_percent: 5 # the lengths come from a map
measurements:
  - {station: SUBSTATION, voltage: m1, channels: {A: 1, B: 2, C: 3}}
  - {station: SUBSTATION, current: Line.m2, at: m1, channels: {A: 5, B: 6, C: 7}, reversed: [B]}
  - {station: RECLOSER, voltage: m7r, channels: {A: VAY, B: VBY, C: VCY}, scale: 60, accuracy_class: 1}
  - {station: RECLOSER, current: Line.m8, at: m7r, channels: {A: IA, B: IB, C: IC}, scale: 200, accuracy_class: 1}
  - {station: BATTERY, voltage: m13, channels: {pos: V1}}
