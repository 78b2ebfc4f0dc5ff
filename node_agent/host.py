"""Warm hosts: processes that have done their imports, and fork on request.

The agent has one from the start. Each run forks its own from that, and loads the workload there,
so a federate starts in milliseconds and no run sees another's code.
"""

import faulthandler
import gc
import importlib
import os
import signal
import socket
import sys
import traceback
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from node_agent import benchmark, channel, fedserv_process
from node_agent.journal import FederateLost
from node_agent.loader import load_federate
from node_agent.monitor import confine
from node_agent.runner import Runner
from testbed.federate import Federate
from testbed.rti.exceptions import ConnectionFailed, NotConnected
from testbed.rti.fedserv.fedserv import Stopped
from testbed.wire.setup import AgentConfig

RUN_LOG = Path("run.log")

_PR_SET_NO_NEW_PRIVS = 38


def write_output_to(log: Path) -> None:
    fd = os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)
    os.dup2(fd, 1)
    os.dup2(fd, 2)
    os.close(fd)
    sys.stdout = sys.stderr  # which is line-buffered, so a killed process loses nothing


def forgo_privileges() -> None:
    """From here on, sudo does nothing for this process and its children."""
    with suppress(ImportError):
        import ctypes

        ctypes.CDLL(None).prctl(_PR_SET_NO_NEW_PRIVS, *map(ctypes.c_ulong, (1, 0, 0, 0)))


def serve(requests: socket.socket, config: AgentConfig, kind: type[Federate] | None = None) -> None:
    """Forks a child for each channel that arrives, until the agent closes `requests`."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    gc.freeze()  # a collection in a child would otherwise copy every shared page
    while fds := socket.recv_fds(requests, 1, maxfds=2)[1]:
        if os.fork() == 0:
            requests.close()
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            _be_child(fds, config, kind)
        for fd in fds:
            os.close(fd)


def _be_child(fds: list[int], config: AgentConfig, kind: type[Federate] | None) -> NoReturn:
    agent = channel.Channel(fds[0])
    try:
        agent.send(channel.Started(os.getpid()))
        match job := agent.receive():
            case channel.HostJob(workload, source):
                write_output_to(RUN_LOG)
                faulthandler.enable()
                kind = load_federate(workload.name, source)
                agent.send(channel.Ready())
                agent.receive()
                agent.send(channel.Finished())
                agent.close()
                serve(socket.socket(fileno=fds[1]), config, kind)
            case channel.FederateJob() if kind:
                Runner(kind, job, config, agent).run()
            case channel.FedServJob():
                fedserv_process.run(job, config, agent)
            case channel.BenchmarkJob():
                confine(config.cgroup)
                agent.send(benchmark.measure())
            case channel.BackgroundJob(order, rank):
                generator = importlib.import_module("workloads.background")
                confine(config.cgroup)
                generator.follow(order.profile, order.seconds, rank, order.processes)
                agent.send(channel.Finished())
    except (ConnectionFailed, FederateLost, NotConnected, Stopped) as loss:
        with suppress(OSError):
            agent.send(channel.Stranded(str(loss)))
    except BaseException:
        with suppress(OSError):
            agent.send(channel.Crashed(traceback.format_exc()))
    finally:
        agent.close()
        os._exit(0)
