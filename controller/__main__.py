"""Where the `testbed` command starts and ends."""

import gc
import os
import signal
import sys
import warnings
from threading import Timer


def main() -> None:
    sys.dont_write_bytecode |= "SUDO_UID" in os.environ  # no files of root's in a user's checkout
    # Being told to stop, or losing the terminal, tidies up as Ctrl-C does.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        signal.signal(signal.SIGHUP, _hang_up)
    # Ctrl-C can strike anywhere, and what it leaves half-built complains when it is collected.
    if not sys.flags.dev_mode:
        sys.unraisablehook = _in_finalizer
        warnings.filterwarnings("ignore", "coroutine .* was never awaited")
    try:
        _command()
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
    finally:
        gc.freeze()  # or Python searches all objects for garbage on its way out


def _command() -> None:
    # Imports are slow enough to be interrupted, and they make many objects and no garbage.
    gc.disable()
    from controller.cli import build_app
    from testbed.errors import BadInput, TestbedError

    try:
        app = build_app(*sys.argv[1:2])
        gc.freeze()
        gc.set_threshold(50_000)  # a command may import more
        gc.enable()
        app(prog_name="testbed")
    except (TestbedError, OSError) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, BadInput) else 1)


def _in_finalizer(unraisable: "sys.UnraisableHookArgs") -> None:
    if unraisable.exc_type is KeyboardInterrupt:  # Python drops it there, so it is sent again
        Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start()


def _hang_up(*_: object) -> None:
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # the shell and the kernel each send one
    nowhere = os.open(os.devnull, os.O_WRONLY)
    for stream in (sys.stdout, sys.stderr):
        os.dup2(nowhere, stream.fileno())
    signal.raise_signal(signal.SIGINT)


if __name__ == "__main__":
    main()
