# Every key of version 1. Users' files look like this one, so it is never edited: it must load for ever.
version: 1
name: every key
network: ../../../faultlocus/simulators/millbrook/feeder.dss
nominal_hz: 60
synchronised: false
pmu_class: M
relay_study: study.yaml
streams:
  - {name: main, url: "tcp://127.0.0.1:4712", idcode: 1, configuration: main.pcap}
  - {name: spare, url: "udp://127.0.0.1:4713", idcode: 2, redundant: true}
measurements:
  - station: HEAD
    voltage: m1
    channels: {A: VA, B: VB, C: 3}
    accuracy_class: 0.2
    scale: 1000
    angle_deg: {B: -1.5}
  - station: HEAD
    current: Line.m2
    at: m1
    channels: {A: IA, B: IB, C: IC}
    scale: {A: 2}
    angle_deg: 30
    reversed: [C]
  - {station: END, voltage: m13, channels: {pos: V1}, reversed: true}
switches:
  - {element: Line.tie, station: END, channel: TIE OPEN, closed_when: false}
model: {length_unit: km, line_error_percent: 3, load_error_percent: 40, min_kv: 2}
concentrator: {wait_ms: 60, waiting: absolute, retention_s: 120, buffer_s: 30}
detection:
  min_fault_current_a: 8
  min_voltage_step_percent: 0.5
  noise_multiple: 10
  overcurrent_a: 600
  park_haar_rise_percent: 50
  ordinary_steps_per_hour: 12
  window_s: 2
  reclose_s: 30
recordings:
  estimator: cosine
  encoding: cp1250
  decimal: comma
  date_order: dmy
  time_unit: ms
  time_zone: "+01:00"
  angle_unit: rad
