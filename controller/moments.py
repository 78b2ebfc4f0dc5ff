"""Moments as people read them."""

from datetime import datetime


def format_moment(seconds_since_epoch: float) -> str:
    return f"{datetime.fromtimestamp(seconds_since_epoch).astimezone():%Y-%m-%d %H:%M:%S %Z}"
