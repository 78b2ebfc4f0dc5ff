import subprocess
import sys
from threading import Thread

from support import example

from testbed.rti import Server


def test_the_manuals_two_clocks_hear_each_other(tmp_path):
    (script := tmp_path / "clock.py").write_text(example("rti.md"))
    with Server(port=0) as server:
        (serving := Thread(target=server.serve_forever)).start()
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        clocks = [
            subprocess.Popen([sys.executable, script, n, server.address], **pipes) for n in "ab"
        ]
        try:
            assert [clock.stdout.read(7) for clock in clocks] == ["steps? "] * 2
            for clock in clocks:
                print(2, file=clock.stdin, flush=True)
            heard = [clock.stdout.read() for clock in clocks]
            assert [clock.wait() for clock in clocks] == [0, 0]
        finally:
            for clock in clocks:
                clock.kill()
            server.stop()
            serving.join()
    assert heard == [f"{other} ticked at 1.0\n{other} ticked at 2.0\n" for other in "ba"]
