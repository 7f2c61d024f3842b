"""Uniform quantization of the change in a vector. Agents and the simulator share it, so they round alike."""

import numpy as np

from dgdnet_optim.arrays import Array
from dgdnet_protocol.vectors import Codes


def quantize(changes: Array, bits: int) -> tuple[Codes, Array]:
    """Round each row to 2^bits levels between ± its largest entry; give the levels' numbers and that span.

    What is sent is the change from a value that the receiver holds. The span shrinks as the run converges, and
    the rounding with it, so few bits do not cost the exact answer.
    """
    spans = np.abs(changes).max(axis=-1, keepdims=True)
    shares = changes / np.where(spans > 0, spans, 1.0)
    return np.rint((shares + 1) * ((2**bits - 1) / 2)).astype(np.uint32), spans


def dequantize(codes: Codes, spans: Array | float, bits: int) -> Array:
    return np.asarray((codes * (2 / (2**bits - 1)) - 1) * spans)
