from ..model.protocol import Protocol
from ._notation import parse


def hr11(*, tau: float, dark_time: float) -> Protocol:
    """x"""
    return parse(
        "90±90 T 360_180 270 90_180 360 270_180", tau=tau, dark_time=dark_time, name="hr11"
    )


robust = hr11
