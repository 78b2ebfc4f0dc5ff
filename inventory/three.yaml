# Three unequal clusters in a row, so that the far one is two links from the RTI.
name: three
provider: emulated
clusters:
  near:
    nodes: near[1-3]
    speed: 1
  middle:
    nodes: middle[1-2]
    speed: 2
  far:
    nodes: far[1-2]
    speed: 5
links:
  - {between: [near, middle], rate: 100 Mbit/s}
  - {between: [middle, far], rate: 50 Mbit/s}
rti:
  node: near3
