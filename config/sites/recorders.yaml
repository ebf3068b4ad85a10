# For `analyze` only: a COMTRADE file from each of two relays, whose clocks disagree.
#     faultlocus analyze config/sites/recorders.yaml substation.cfg recloser.cfg
version: 1
name: recorders
network: ../../faultlocus/simulators/millbrook/feeder.dss
synchronised: false
measurements:
  - {station: SUBSTATION, voltage: m1, channels: {A: VA, B: VB, C: VC}}
  - {station: SUBSTATION, current: Line.m2, at: m1, channels: {A: IA, B: IB, C: IC}}
  - {station: RECLOSER, voltage: m7r, channels: {A: VA, B: VB, C: VC}}
  - {station: RECLOSER, current: Line.m8, at: m7r, channels: {A: IA, B: IB, C: IC}}
