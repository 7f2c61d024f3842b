"""What the agent's and the coordinator's processes have in common: the loop, signals, and a sign of health."""

import asyncio
import contextlib
import signal
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any, TypeVar

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)

Value = TypeVar("Value")


def run_loop(main: Coroutine[Any, Any, Value]) -> Value:
    """Run on a selector loop, the only kind that can watch a ZeroMQ socket on every system."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        try:
            return runner.run(main)
        finally:  # or else a signal that comes while the loop closes is written to a closed socket
            with contextlib.suppress(NotImplementedError):
                for number in STOP_SIGNALS:
                    runner.get_loop().remove_signal_handler(number)


def on_stop_signals(stop: Callable[[int], None]) -> None:
    """Call `stop` on the running loop at SIGINT or SIGTERM."""
    loop = asyncio.get_running_loop()
    for number in STOP_SIGNALS:
        try:
            loop.add_signal_handler(number, stop, number)
        except NotImplementedError:
            signal.signal(number, lambda received, _: loop.call_soon_threadsafe(stop, received))


def health_signal(file: Path | None) -> Callable[[], None]:
    """A function that touches the file, whose age a container's health check can read without Python."""

    def touch() -> None:
        if file is not None:
            with contextlib.suppress(OSError):
                file.touch()

    return touch
