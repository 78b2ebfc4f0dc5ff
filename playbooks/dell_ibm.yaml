# 200 federates on the papers' 56 nodes. Emulated on two cores, this takes about five minutes.
name: dell-ibm
inventory: ../inventory/dell_ibm.yaml
workload: {name: tanks, federates: 200, steps: 30, work: 10 ms, load: static, state: 1 KiB}
balancing: {cycle: 8 s}
sweep:
  balancing.scheme: [none, distributed]

profiles:
  full:                       # the papers' full size, and what monitoring it costs
    workload: {federates: 1000, steps: 100, work: 1 ms}
    balancing: {cycle: 5 s}
    timeout: 10 min
    sweep:
    cases:
      - {balancing.scheme: none, monitoring: yes}
      - {balancing.scheme: distributed, monitoring: yes}
      - {balancing.scheme: none, monitoring: no}
