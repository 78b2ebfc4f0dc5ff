# The migration paper's experiment: what do the schemes gain as moves get costlier, under static and
# under dynamic load? The keys are for the paper's hardware. On one machine, use --profile scaled.
name: paper-migration
inventory: ../inventory/dell_ibm.yaml
workload: {name: tanks, federates: 500, steps: 100, work: 2 s, period: 40 s}
balancing: {cycle: 20 s}
timeout: 30 min
repeats: 3
# The paper's 1, 200, 400 and 600 objects. It gives no size or latency for one: here an object is
# 1 KiB, and 400 of them delay a move by a cycle.
cases:
  - {balancing.migration_delay: 0 s, workload.state: 1 KiB}
  - {balancing.migration_delay: 10 s, workload.state: 200 KiB}
  - {balancing.migration_delay: 20 s, workload.state: 400 KiB}
  - {balancing.migration_delay: 30 s, workload.state: 600 KiB}
sweep:
  workload.load: [static, dynamic]
  workload.federates: [100, 300, 500, 700, 900, 1000]
  balancing.scheme: [none, distributed, migration-aware, migration-aware-extended]

profiles:
  scaled:                     # time shrinks 67-fold, and the delay stands for the state as well
    inventory: ../inventory/small.yaml
    workload: {federates: 24, work: 2 ms, period: 600 ms, state: 1 KiB}
    balancing: {cycle: 300 ms}
    timeout: 2 min
    cases:
      - balancing.migration_delay: 0 s
      - balancing.migration_delay: 150 ms
      - balancing.migration_delay: 300 ms
      - balancing.migration_delay: 450 ms
