"""The benchmarks of `testbed bench rti`.

A `work` is written once, against the interface in `contender`, which `ours` and `peer` implement.
`measure` times one work on one contender. `headline` and `sweeps` choose what to measure.
"""
