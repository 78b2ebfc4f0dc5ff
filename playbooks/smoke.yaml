# Does a federate survive crossing the link? There is one worker on each side, so every move crosses.
name: smoke
inventory: ../inventory/vm.yaml
# Each step takes a round trip over the link, so even a fast host has time for a move.
workload: {name: tanks, federates: 4, steps: 30, work: 1 ms, state: 16 KiB}
balancing: {cycle: 2 s, moves: 1}
sweep:
  balancing.scheme: [none, random]
