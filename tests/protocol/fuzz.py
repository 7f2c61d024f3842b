"""The decoder's fuzz target, for atheris: `make fuzz`."""

import sys
import tempfile
from pathlib import Path

from dgdnet_protocol import codec


def decodes_or_refuses(frame):
    """No other error may come out, and what is let in must survive another trip."""
    try:
        message = codec.decode(frame)
    except codec.ProtocolError:
        return
    assert codec.decode(codec.encode(message)) == message


if __name__ == "__main__":
    import atheris

    from tests.protocol.samples import SAMPLES

    codec.decode = atheris.instrument_func(codec.decode)
    with tempfile.TemporaryDirectory() as corpus:
        for sample in SAMPLES:
            Path(corpus, sample.type).write_bytes(codec.encode(sample))
        atheris.Setup([*sys.argv, corpus], decodes_or_refuses)
        atheris.Fuzz()
