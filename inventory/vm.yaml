# The fewest virtual machines that serve: a worker on each side of the link, and the RTI's node.
name: vm
provider: qemu
clusters:
  dell:
    nodes: dell01
    speed: 2                  # sizes the CPU quota inside each machine
  ibm:
    nodes: ibm[01-02]
    head: ibm01               # routes for ibm02
    speed: 1
links:
  - between: [dell, ibm]
    rate: 2 Mbit/s            # low enough for machines that are emulated in software
    delay: 100 ms             # each way; the machines add a few ms of their own
rti:
  node: ibm01
