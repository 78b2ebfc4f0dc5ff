# The communication paper's second experiment: ever more federates publish beside three extreme
# receivers. The keys are for the paper's hardware, but it gives no size for an object. On one
# machine, use --profile scaled.
name: paper-communication-many
inventory: ../inventory/dell_ibm.yaml
workload:
  name: firefighting
  federates: 500
  steps: 100
  work: 10 ms
  stations: 3
  special_objects: 100
  special_size: 32 KiB
balancing: {cycle: 20 s}
timeout: 30 min
repeats: 3
sweep:
  workload.publishers: [1, 10, 20, 30, 40]
  balancing.scheme: [none, communication]
  balancing.detection: [deviation, filtering, extensive]

profiles:
  scaled:                     # time shrinks 40-fold
    inventory: ../inventory/small.yaml
    workload: {federates: 24, work: 200 us, special_objects: 4, special_size: 2 KiB}
    balancing: {cycle: 500 ms}
    timeout: 2 min
    # The nodes are far slower than real ones, so the link must be too, or it is no bottleneck.
    events: [{at: 0 s, link: {between: [dell, ibm], rate: 10 Mbit/s}}]
    sweep:
      workload.publishers: [7, 14]
