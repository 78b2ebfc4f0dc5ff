"""Everything that an agent can be asked to do, and what it answers."""

from operator import sub
from typing import Generic, Literal, TypeVar

from msgspec import Struct
from msgspec.structs import astuple

from testbed.federate import Workload
from testbed.rti.protocol.notices import FederationReport, Terms
from testbed.wire.sockets import Detours, Peer

SLICE_BYTES = 2**20
"""A save travels in slices, so that other orders can pass between them."""

RTI_IMAGE = "the RTI"
"""The name in a save of what the master FedServ keeps. All other names are federates'."""


class Reply(Struct, tag=True):
    pass


class Done(Reply):
    pass


class Failed(Reply):
    cause: str


class Capacity(Reply):
    """How fast a node computes, in reference cores."""

    total: float
    cores: int
    speed: float  # per second of CPU time, which is more than `total / cores` under a quota


class Tally(Struct, frozen=True, array_like=True):
    """What a federate's process has exchanged with one partner so far."""

    messages_sent: int = 0
    messages_received: int = 0
    bytes_sent: int = 0
    bytes_received: int = 0


class Spent(Struct, frozen=True, array_like=True):
    """What a federate's process has needed for the steps that it has ended."""

    steps: int = 0
    cpu: float = 0.0  # of all its threads
    bytes_sent: int = 0
    bytes_received: int = 0

    def since(self, then: "Spent") -> "Spent":
        return Spent(*map(sub, astuple(self), astuple(then)))


class Usage(Struct, frozen=True):
    """What one federate's process has used so far."""

    pid: int
    on_cpu: float  # seconds
    runnable: float  # on a CPU or waiting for one
    state_size: int = 0
    traffic: dict[str, Tally] = {}
    spent: Spent = Spent()


class Reading(Reply):
    """A node's counters. They only grow, so any number of readers can take differences."""

    clock: float
    runnable: float
    federates: dict[str, Usage]
    memory_available: int
    capacity: Capacity | None


class Mishap(Struct, frozen=True):
    """What has become of a process. One is `stranded` when it has lost another that it needs."""

    kind: Literal["killed", "crashed", "stranded", "frozen"]
    text: str
    seconds: float = 0.0  # that it has been frozen


class Health(Reply):
    mishaps: list[Mishap]
    is_disk_full: bool


class Sighting(Struct, frozen=True):
    silence: float  # seconds since its last answer
    health: Health | None


class Oversight(Reply):
    members: dict[str, Sighting]
    neighbours: dict[str, float]  # the silence of each head across a link


class Observed(Reply):
    facts: bytes  # as JSON


class Routes(Reply):
    addresses: list[str]
    gateways: list[str | None]


class Sent(Reply):
    clock: float
    octets: dict[str, int]


class RelayOpened(Reply):
    """Each as `HOST:PORT`."""

    inner: str
    outer: str


class Listening(Reply):
    peer: Peer


class Progress(Reply):
    time: float  # the latest logical time granted
    elapsed: float | None  # since the first grant
    joined: int
    granted_at: float  # seconds from the first grant to that of `time`
    saved: int  # the step after which the federation was last saved


class Slice(Reply):
    """Of a node's part in a save: a map from the names of its processes to their images."""

    data: bytes
    is_last: bool


class Groups(Reply):
    """Of the FedServs on one node."""

    groups: list[FederationReport]


class Timeline(Reply):
    grants: list[float]  # of consecutive steps, in seconds after the very first grant


class Stint(Struct, frozen=True, array_like=True):
    """Consecutive steps of one federate."""

    after_step: int
    work: list[float]  # each step's, in seconds of the reference core


class Stints(Reply):
    stints: list[Stint]


class Migrated(Reply):
    after_step: int
    pause: float
    size: int  # of all that was sent
    state_size: int
    queued: int
    by_proxy: bool


class TooLate(Reply):
    """The federate took its last step before it could be moved."""


class CalledOff(Reply):
    """The transfer outlasted the order's patience, and the federate goes on where it was."""

    pause: float


class Resumed(Reply):
    pause: float


class Digests(Reply):
    federates: dict[str, str]


class Log(Reply):
    text: str


class Replies(Reply):
    replies: "list[AnyReply]"


R = TypeVar("R", bound=Reply, covariant=True)


class Order(Struct, Generic[R], tag=True):
    """A request whose answer is an `R`, or `Failed`."""


class Relay(Order[Replies]):
    """Has a head pass orders to its cluster, all at once, and gather the replies."""

    orders: "list[tuple[Peer, AnyOrder]]"
    timeout: float


class Ping(Order[Done]):
    pass


class Trace(Order[Done]):
    """Has an agent try the rest of a way."""

    onward: list[Peer]
    timeout: float


class Oversee(Order[Oversight]):
    """Has a head watch these agents, and say what it has last heard of them."""

    run: str
    members: dict[str, Peer]
    neighbours: dict[str, Peer]
    interval: float
    limit: float  # the seconds of silence that make a fault


class Pulse(Order[Health]):
    run: str
    limit: float


class Redial(Order[Done]):
    keys: list[str]  # of the agents whose old lines may be dead


class Observe(Order[Observed]):
    folder: str


class Measure(Order[Reading]):
    pass


class Benchmark(Order[Capacity]):
    pass


class FindRoutes(Order[Routes]):
    destinations: list[str]


class CountSent(Order[Sent]):
    """Asks what has left by the interface that leads to each of these addresses."""

    destinations: dict[str, str]


class OpenRelay(Order[RelayOpened]):
    outer_address: str


class SetDetours(Order[Done]):
    detours: Detours
    members: dict[str, str]  # to a head: the address of each of its nodes, by key


class InspectRti(Order[Groups]):
    pass


class BeginRun(Order[Done]):
    """Ends any earlier run, and warms up a host for this one's federates."""

    run: str
    workload: Workload
    source: bytes | None
    seed: int
    abandon_after: float  # seconds without a `KeepRun`
    save_every: int | None  # steps


class RunOrder(Order[R]):
    """Names its run, so that a straggler cannot act on the next one."""

    run: str


class KeepRun(RunOrder[Done]):
    pass


class StartFedServ(RunOrder[Listening]):
    master: Peer | None
    terms: Terms


class Launch(RunOrder[Done]):
    """Starts federates, and answers when they have joined."""

    fedservs: dict[int, Peer]  # of each federate, by its index


class StartBackground(RunOrder[Done]):
    processes: int
    seconds: float | None
    profile: list[tuple[float, float]]  # for so many seconds, this share of them is busy; repeats


class GetProgress(RunOrder[Progress]):
    pass


class FetchTimeline(RunOrder[Timeline]):
    fetched: int  # so many of the first are not wanted again


class FetchStints(RunOrder[Stints]):
    fetched: int


class FetchSave(RunOrder[Slice]):
    step: int
    offset: int


class Stock(RunOrder[Done]):
    """The next slice of each image that a process on this node is to start from."""

    slices: dict[str, bytes]


class Migrate(RunOrder[Migrated | TooLate | CalledOff]):
    """To the source's agent, which leads the migration with the four orders below."""

    federate: str
    destination: Peer
    fedserv: Peer  # whose group it joins there
    proxies: list[Peer]  # the heads on the way, in case the destination is out of reach
    delay: float
    timeout: float
    patience: float | None
    limit: float  # the seconds of silence that make a fault


class Prepare(RunOrder[Done]):
    fedserv: Peer
    index: int


class Deliver(RunOrder[Done]):
    """A part of a large state, ahead of the image."""

    federate: str
    offset: int
    data: bytes


class TakeOver(RunOrder[Resumed]):
    federate: str
    image: bytes


class Discard(RunOrder[Done]):
    federate: str


class Collect(RunOrder[Digests]):
    """Answers when every federate on the node has finished."""


class EndRun(Order[Log]):
    """Kills what is left of the run, if anything is."""

    run: str


AnyReply = (
    Done
    | Failed
    | Capacity
    | Reading
    | Health
    | Oversight
    | Observed
    | Routes
    | Sent
    | RelayOpened
    | Listening
    | Progress
    | Slice
    | Timeline
    | Stints
    | Groups
    | Migrated
    | TooLate
    | CalledOff
    | Resumed
    | Digests
    | Log
    | Replies
)
AnyOrder = (
    Relay
    | Ping
    | Trace
    | Oversee
    | Pulse
    | Redial
    | Observe
    | Measure
    | Benchmark
    | FindRoutes
    | CountSent
    | OpenRelay
    | SetDetours
    | InspectRti
    | BeginRun
    | KeepRun
    | StartFedServ
    | Launch
    | StartBackground
    | GetProgress
    | FetchTimeline
    | FetchStints
    | FetchSave
    | Stock
    | Migrate
    | Prepare
    | Deliver
    | TakeOver
    | Discard
    | Collect
    | EndRun
)
