# The RTI paper's question, asked of a whole simulation: when do more FedServs pay? Its own
# benchmarks are `testbed bench rti`. The keys are for the paper's six machines. On one machine, use
# --profile scaled.
name: paper-fedservs
inventory: ../inventory/dell_ibm.yaml
workload: {name: tanks, federates: 4, steps: 100, work: 0 s}
balancing:
  scheme: none
  unmanaged: dell,ibm[07-31]
rti: {nodes: "ibm[01-04]", direct: yes, butterfly: yes}
repeats: 3
sweep:
  workload.federates: [4, 8, 16, 32, 64, 128, 256, 512]
  rti.fedservs: [1, 2, 4]

profiles:
  scaled:
    inventory: ../inventory/small.yaml
    balancing: {unmanaged: ibm}
    rti: {nodes: "dell[01-04]"}
    sweep:
      workload.federates: [4, 36]
      rti.direct: [yes, no]   # which tells the groups' gain from the FedServs'
