"""Frames between processes: plain TCP for speed, or ZeroMQ with CURVE for privacy."""

from testbed.rti.transport.base import Arrival, Link, Transport

__all__ = ["Arrival", "Link", "Transport"]
