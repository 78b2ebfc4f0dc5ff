"""`provider: qemu`: a lab of virtual machines on this machine."""

from controller.providers.qemu.lab import QemuProvider

__all__ = ["QemuProvider"]
