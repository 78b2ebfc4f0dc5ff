# The prediction paper's experiment: each forecasting model with each policy. The keys are for the
# paper's hardware. On one machine, use --profile scaled.
name: paper-models
inventory: ../inventory/dell_ibm.yaml
workload: {name: tanks, federates: 500, steps: 100, work: 2 s, load: dynamic, period: 40 s}
balancing:
  cycle: 20 s
  unmanaged: dell[17-24],ibm[23-31]       # the paper has 16 and 23 nodes
timeout: 30 min
repeats: 3
sweep:
  workload.federates: [100, 300, 500, 700, 900]
  balancing.scheme: [none, predictive]
  balancing.model: [holt, cutoff, rtv, ssv, ssrt, gav]
  balancing.policy: [original, restricted-range, direction-ratio, fuzzy, impact]

profiles:
  scaled:                     # time shrinks 67-fold
    inventory: ../inventory/small.yaml
    workload: {federates: 24, work: 2 ms, period: 600 ms}
    balancing: {cycle: 300 ms, unmanaged: }
    timeout: 2 min
