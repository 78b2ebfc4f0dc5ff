"""Causal order between FedServs. Here the link to each is its number."""

from collections import defaultdict, deque
from random import Random

import pytest

from testbed.rti.fedserv.mesh import Mesh


def meshes(size):
    made = [Mesh() for _ in range(size)]
    for me, mesh in enumerate(made):
        mesh.me, mesh.peers = me, [peer for peer in range(size) if peer != me]
        for peer in mesh.peers:
            mesh.link(peer, peer)
    return made


def write(mesh, peer, memo):
    mesh.send(peer, None, memo)
    return dict(mesh.seal())[peer]


def read(mesh, *envelopes):
    for envelope in envelopes:
        mesh.accept(envelope.sender, envelope)
    return [memo for envelope in mesh.ripe() for _, memo in envelope.memos]


@pytest.mark.parametrize("seed", range(20))
def test_every_memo_is_read_once_and_after_those_that_may_have_caused_it(seed):
    random = Random(seed)
    parties = meshes(random.randint(2, 5))
    links, unread, causes, known = defaultdict(deque), set(), {}, defaultdict(set)
    turn = 0
    while (turn := turn + 1) < 200 or any(links.values()):
        mesh = random.choice(parties)
        if turn < 200 and random.random() < 0.3:
            memos = {(peer, turn) for peer in random.choices(mesh.peers, k=2)}
            known[mesh.me] |= memos
            unread |= memos
            for memo in sorted(memos):
                mesh.send(memo[0], None, memo)
                causes[memo] = set(known[mesh.me])
            for peer, envelope in mesh.seal():
                links[mesh.me, peer].append(envelope)
        elif link := links[random.choice(mesh.peers), mesh.me]:
            for memo in read(mesh, link.popleft()):
                unread.remove(memo)
                assert all(receiver != mesh.me for receiver, _ in causes[memo] & unread)
                known[mesh.me] |= causes[memo]
    assert not unread


def test_unrelated_memos_do_not_wait_for_each_other():
    a, b, c = meshes(3)
    write(a, c.me, "slow")
    assert read(c, write(b, c.me, "quick")) == ["quick"]


def test_nobody_waits_for_what_a_dead_fedserv_has_sent():
    a, b, c = meshes(3)
    write(a, c.me, "never arrives")
    read(b, write(a, b.me, "cause"))
    assert read(c, write(b, c.me, "effect")) == []
    c.unlink(a.me)
    assert read(c) == ["effect"]


def test_memos_wait_for_a_fedserv_that_has_yet_to_dial():
    mesh = Mesh()
    mesh.send(1, None, "early")
    assert mesh.seal() == []
    mesh.link(1, 7)
    ((link, envelope),) = mesh.seal()
    assert (link, envelope.memos) == (7, [(None, "early")])
    assert mesh.seal() == []
