# Every scheme in nine scenarios. Does makespan beat the best of the papers' in each, and never lose
# to none? This takes about an hour. `python benchmarks/showdown.py results/showdown` judges it.
name: showdown
inventory: ../inventory/mini.yaml
workload: {name: tanks, federates: 24, steps: 60, work: 4 ms, period: 1 s}
balancing: {cycle: 500 ms, policy: direction-ratio}
repeats: 3
sweep:
  balancing.scheme:
    - none
    - distributed
    - migration-aware
    - migration-aware-extended
    - predictive
    - communication
    - greedy-refine
    - makespan
cases:
  - {scenario: static}
  - {scenario: unequal, workload.spread: 0.8}
  - {scenario: dynamic, workload: {load: dynamic, steps: 100}}
  - scenario: background
    events:
      - {at: 0 s, background: {nodes: dell01, processes: 4, on: 3 s, off: 9 s}}
      - {at: 3 s, background: {nodes: ibm01, processes: 4, on: 3 s, off: 9 s}}
      - {at: 6 s, background: {nodes: dell02, processes: 4, on: 3 s, off: 9 s}}
      - {at: 9 s, background: {nodes: ibm03, processes: 4, on: 3 s, off: 9 s}}
  - {scenario: costly-static, balancing.migration_delay: 1 s}
  - {scenario: costly-dynamic, balancing.migration_delay: 1 s, workload: {load: dynamic, steps: 100}}
  - scenario: communication
    workload: {name: firefighting, steps: 50, work: 200 us, special_size: 24 KiB}
  - scenario: mixed
    workload: {name: firefighting, steps: 50, special_size: 16 KiB}
  - {scenario: balanced, workload.federates: 8, balancing.unmanaged: dell}

# How close does it come to the bound? The federates are as many as the nodes can share evenly.
profiles:
  mini: &bound
    cases: [{scenario: bound}]
    workload: {steps: 100, work: 10 ms}
    balancing: {scheme: makespan, cycle: 1 s, policy: }
  small:
    <<: *bound
    inventory: ../inventory/small.yaml
    workload: {federates: 27, steps: 100, work: 10 ms}
  small-twice:
    <<: *bound
    inventory: ../inventory/small.yaml
    workload: {federates: 54, steps: 100, work: 10 ms}

  # Another shape, size and seed, and longer runs.
  unseen:
    inventory: ../inventory/three.yaml
    seed: 7
    repeats: 1
    workload: {federates: 31, steps: 200, work: 3 ms, period: 700 ms}
    sweep:
      balancing.scheme: [none, distributed, migration-aware-extended, predictive, greedy-refine, makespan]
    cases:
      - {scenario: unequal, workload: {spread: 0.6, steps: 100}}
      - {scenario: dynamic, workload.load: dynamic}
