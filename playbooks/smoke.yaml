# Does a federate survive crossing the link? The two workers are on its two sides, so each move does.
name: smoke
inventory: ../inventory/vm.yaml
workload: {name: tanks, federates: 4, steps: 40, work: 5 ms, state: 64 KiB}
balancing: {cycle: 1 s, moves: 1}
sweep:
  balancing.scheme: [none, random]
