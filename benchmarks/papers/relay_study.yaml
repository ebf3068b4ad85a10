# The nine relays and ten scenarios of Jiménez Prada (2022), tables 4.4 and 4.5. Each generator is rated 5 MVA.
version: 1
network: relay_network.dss
max_groups: 5
relays:
  R1: {line: Line.l1, at: 1}
  R2: {line: Line.l1, at: 2}
  R3: {line: Line.l2, at: 2}
  R4: {line: Line.l2, at: 3}
  R5: {line: Line.l3, at: 2}
  R6: {line: Line.l3, at: 4}
  R7: {line: Line.l4, at: 3}
  R8: {line: Line.l4, at: 4}
  R9: {line: Line.l5, at: 3}
scenarios:
  1: {}
  2: {open: [Vsource.dg1]}
  3: {open: [Vsource.dg1], output: {Vsource.dg2: 0.9}}
  4: {open: [Vsource.dg1], output: {Vsource.dg2: 0.8}}
  5: {open: [Vsource.dg2]}
  6: {open: [Vsource.dg2], output: {Vsource.dg1: 0.9}}
  7: {open: [Vsource.dg2], output: {Vsource.dg1: 0.8}}
  8: {output: {Vsource.dg1: 0.9, Vsource.dg2: 0.9}}
  9: {open: [Vsource.dg1, Vsource.dg2]}
  10: {open: [Vsource.source]}
