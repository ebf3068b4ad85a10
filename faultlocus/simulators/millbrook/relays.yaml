# The breaker and the two reclosers of the demo's feeder, and a relay on each of its other three-phase branches.
version: 1
network: feeder.dss
relays:
  substation: {line: Line.m2, at: m1}
  north: {line: Line.n1, at: m4}
  south: {line: Line.s1, at: m5}
  east: {line: Line.m8, at: m7r}
  quarry: {line: Line.q1, at: m9}
  dairy: {line: Line.d1, at: m11}
scenarios:
  sunny: {}
  night: {output: {Generator.solar: 0, Generator.dairy: 0}}
  north-road-backfed: {open: [Line.n1], close: [Line.tie]}
  # Only inverters then feed the quarry relay, too weakly for it to trip, and `coordinate` says so.
  east-backfed: {open: [Line.m8], close: [Line.tie]}
