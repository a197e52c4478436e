from ..model.protocol import Protocol
from ._notation import parse


def hr11(*, tau: float, dark_time: float) -> Protocol:
    """x"""
    return parse(
        "90±90 T 360_180 270 90_180 360 270_180", tau=tau, dark_time=dark_time, name="hr11"
    )


def robust(*, tau, dark_time):
    return parse(
        "90±90 T 358.6_180 267.7 89.1_180 358.6 268.6_180",
        tau=tau,
        dark_time=dark_time,
        name="robust",
    )
