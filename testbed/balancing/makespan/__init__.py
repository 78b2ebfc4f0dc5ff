"""The makespan scheme, which minimises the predicted time of a step.

    series        what one kind of load has been, and what it may be next
    history       all the loads of a run, and the futures that are drawn from them
    site          how long nodes and links take for what is put on them
    layout        the time of a step in each future, as federates are moved about
    calibration   how far that is from what was seen
    search        the moves and swaps that shorten it, the most urgent first
    costs         what a batch of them will cost, from those that were measured
    batch         how many of them pay
    review        what a batch really gained, and how far to trust the next prediction
    scheme        the cycle that ties these together

docs/makespan.md gives the reasons.
"""

from testbed.balancing.makespan.scheme import Makespan

__all__ = ["Makespan"]
