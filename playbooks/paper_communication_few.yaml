# The communication paper's first experiment: one federate publishes ever more to three others.
# The keys are for the paper's hardware, but it gives no size for an object. On one machine, use
# --profile scaled.
name: paper-communication-few
inventory: ../inventory/dell_ibm.yaml
workload:
  name: firefighting
  federates: 500
  steps: 100
  work: 10 ms
  stations: 3
  publishers: 1
  special_size: 128 KiB
balancing: {cycle: 20 s}
timeout: 30 min
repeats: 3
sweep:
  workload.special_objects: [200, 400, 600, 800, 1000]
  balancing.scheme: [none, communication]
  balancing.detection: [deviation, filtering, extensive]

profiles:
  scaled:                     # time shrinks 40-fold
    inventory: ../inventory/small.yaml
    workload: {federates: 24, work: 200 us, special_size: 8 KiB}
    balancing: {cycle: 500 ms}
    timeout: 2 min
    # The nodes are far slower than real ones, so the link must be too, or it is no bottleneck.
    events: [{at: 0 s, link: {between: [dell, ibm], rate: 10 Mbit/s}}]
    sweep:
      workload.special_objects: [6, 12]
