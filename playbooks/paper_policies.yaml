# The policies paper's experiment: which policy moves most, and which finishes first, as the
# federation grows? The keys are for the paper's hardware. On one machine, use --profile scaled.
name: paper-policies
inventory: ../inventory/dell_ibm.yaml
workload: {name: tanks, federates: 500, steps: 100, work: 2 s, load: dynamic, period: 40 s}
balancing:
  cycle: 20 s
  model: holt
  rule_tables: policies
  unmanaged: dell[16-24],ibm[23-31]       # the paper has 15 and 23 nodes
timeout: 30 min
repeats: 3
sweep:
  workload.federates: [100, 300, 500, 700, 900]
  balancing.scheme: [none, predictive]
  balancing.policy: [original, restricted-range, direction-ratio, fuzzy, impact]

profiles:
  scaled:                     # time shrinks 40-fold
    inventory: ../inventory/small.yaml
    workload: {work: 4 ms, period: 1 s}
    balancing: {cycle: 500 ms, unmanaged: }
    timeout: 2 min
    sweep:
      workload.federates: [24, 48]
