"""How QEMU is called."""

import os
import subprocess
from collections.abc import Iterable
from pathlib import Path

from controller.providers.qemu import tools
from controller.providers.qemu.network import Port

_MEMORY = "1G"
_TRIAL_TIMEOUT = 10.0

_KVM = ("-accel", "kvm", "-cpu", "host")
# Vector instructions are slow to emulate. Without RDRAND, sshd would wait for entropy.
_SOFTWARE = ("-accel", "tcg,tb-size=256", "-cpu", "qemu64,+rdrand")

_KERNEL_OPTIONS = (
    "console=ttyS0 quiet",
    "panic=-1",  # with -no-reboot, a machine that fails ends its process
    "no_timer_check tsc=reliable nowatchdog",  # on a busy host, these checks raise false alarms
    "norandmaps",  # so code that was translated for one process serves the next
    "mitigations=off init_on_alloc=0 cryptomgr.notests audit=0",  # all costly to emulate
    "random.trust_cpu=on",
)


def has_usable_kvm(kernel: Path) -> bool:
    """Inside another virtual machine, /dev/kvm may well open and then fail or hang."""
    flags = set(Path("/proc/cpuinfo").read_text().split())
    if not ({"vmx", "svm"} & flags and os.access("/dev/kvm", os.R_OK | os.W_OK)):
        return False
    return boots(_bare_machine(kernel, kvm=True))


def boots(machine: list[str], timeout: float = _TRIAL_TIMEOUT) -> bool:
    """Whether a machine with no file system gets as far as missing it."""
    try:
        trial = subprocess.run(machine, input=b"", capture_output=True, timeout=timeout)
    except subprocess.TimeoutExpired:
        return False
    return b"Unable to mount root" in trial.stdout


def command(
    kernel: Path, initramfs: Path, kvm: bool, ports: Iterable[Port], shares: Iterable[Path]
) -> list[str]:
    """The machine's console is the standard input and output."""
    words = [*_bare_machine(kernel, kvm), "-initrd", str(initramfs)]
    for port in ports:
        words += ["-netdev", f"tap,id={port.tap},ifname={port.tap},script=no,downscript=no"]
        words += ["-device", f"virtio-net-pci,netdev={port.tap},mac={port.mac},romfile="]
    for number, folder in enumerate(shares):
        tag, path = f"share{number}", str(folder).replace(",", ",,")
        access = "readonly=on,security_model=none,multidevs=remap"
        words += ["-fsdev", f"local,id={tag},path={path},{access}"]
        words += ["-device", f"virtio-9p-pci,fsdev={tag},mount_tag={tag}"]
    return words


def _bare_machine(kernel: Path, kvm: bool) -> list[str]:
    return [
        tools.path(tools.QEMU),
        *(_KVM if kvm else _SOFTWARE),
        *("-nodefaults", "-no-user-config", "-no-reboot", "-sandbox", "on"),
        *("-m", _MEMORY, "-display", "none", "-serial", "stdio"),
        *("-kernel", str(kernel), "-append", " ".join(_KERNEL_OPTIONS)),
    ]
