"""An agent inside one's own asyncio program."""

import asyncio
import contextlib
import os
import threading
from collections.abc import AsyncIterator, Callable, Iterable
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from dgdnet_agent.conditions import SiteConditions
from dgdnet_agent.config import checked_config
from dgdnet_agent.core import Exit
from dgdnet_agent.driver import AgentDriver
from dgdnet_agent.program_source import ProgramSource
from dgdnet_agent.snapshot import LiveEstimate
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.ids import check_id
from dgdnet_protocol.settings import Faults
from dgdnet_protocol.transport.event_loop import run_loop
from dgdnet_protocol.transport.sockets import Sockets


class Agent:
    """One agent of a run, fed with rows by the program. The arguments are the flags of `dgdnet agent`.

    It works on a thread of its own for as long as the `async with` block lasts. If it is refused for bad input, or
    cannot go on, the next call or the end of the block raises `InputError` or `ConnectionError`.
    """

    def __init__(
        self,
        id: str | int,
        coordinator: str,
        *,
        keys: str | os.PathLike[str] | None = None,
        state: str | os.PathLike[str] | None = None,
        listen: str | None = None,
        advertise: str | None = None,
        neighbours: Iterable[str] | None = None,
        patience: float = Faults().patience,
        insecure: bool = False,
        run: str | None = None,
        min_rows: int = 0,
        columns: Iterable[str] | None = None,
    ) -> None:
        allowed = (
            None if columns is None else tuple(columns.split(",") if isinstance(columns, str) else map(str, columns))
        )
        self.id = check_id(str(id))
        self._source = ProgramSource(self.id)
        self._make_config = partial(
            checked_config,
            self.id,
            coordinator,
            self._source,
            keys=None if keys is None else Path(keys),
            insecure=insecure,
            state=None if state is None else Path(state),
            listen=listen,
            advertise=advertise,
            neighbours=neighbours.split(",") if isinstance(neighbours, str) else neighbours and map(str, neighbours),
            patience_s=patience,
            conditions=SiteConditions(min_rows, allowed, run=run),
        )
        self._estimate: LiveEstimate | None = None
        self._thread: threading.Thread | None = None
        self._must_stop = threading.Event()
        self._ask_to_stop: Callable[[], object] | None = None
        self._news = asyncio.Event()
        self._has_started = self._has_told_failure = False
        self._ended: Future[None] = Future()

    @property
    def estimate(self) -> LiveEstimate | None:
        """The latest, or None before the run has started."""
        return self._estimate

    def add(self, rows: Any) -> None:
        """Take in one row, as a mapping from column names to values; or several, or a DataFrame. From any thread."""
        self._raise_failure()
        if not self._ended.done():
            self._source.add(rows)

    async def estimates(self) -> AsyncIterator[LiveEstimate]:
        """Each new estimate, until the run or the block ends. A slow reader gets the latest, and misses the rest."""
        if self._thread is None:
            raise InputError("the agent has not been started; use it as `async with dgdnet.Agent(...) as agent:`")
        given = None
        while True:
            news, has_ended = self._news, self._ended.done()
            if (estimate := self._estimate) is not None and estimate is not given:
                yield (given := estimate)
            elif has_ended:
                self._raise_failure()
                return
            else:
                await news.wait()

    async def __aenter__(self) -> Self:
        if self._thread is not None:
            raise InputError("an Agent runs once; make a new one to start it again")
        self._loop = asyncio.get_running_loop()
        self._thread = threading.Thread(target=self._work, name=f"dgdnet agent {self.id}", daemon=True)
        self._thread.start()
        try:
            await self._wait_until(lambda: self._has_started or self._ended.done())
            self._raise_failure()
        except BaseException:
            self._stop()
            raise
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._stop()
        await self._wait_until(self._ended.done)
        if kind is None and not self._has_told_failure:
            self._raise_failure()

    async def _wait_until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            await self._news.wait()

    def _raise_failure(self) -> None:
        if self._ended.done() and (failure := self._ended.exception()):
            self._has_told_failure = True
            raise failure

    def _stop(self) -> None:
        self._must_stop.set()
        if self._ask_to_stop is not None:
            with contextlib.suppress(RuntimeError):  # its loop has ended
                self._ask_to_stop()

    def _wake_readers(self) -> None:
        news, self._news = self._news, asyncio.Event()
        news.set()

    # On the agent's thread

    def _tell_program(self) -> None:
        with contextlib.suppress(RuntimeError):  # its loop has ended
            self._loop.call_soon_threadsafe(self._wake_readers)

    def _show(self, estimate: LiveEstimate) -> None:
        self._estimate = estimate
        self._tell_program()

    def _work(self) -> None:
        try:
            with np.errstate(all="ignore"):  # an overflow is divergence, which the core reports
                exit = run_loop(self._run())
            if exit.code in (2, 4):
                raise (InputError if exit.code == 2 else ConnectionError)(f"agent {self.id}: {exit.reason}")
        except Exception as error:
            self._ended.set_exception(error)
        else:
            self._ended.set_result(None)
        self._tell_program()

    async def _run(self) -> Exit:
        config = self._make_config()
        with Sockets() as sockets:
            driver = AgentDriver(config, sockets, self._show)
            stop = partial(driver.stop, 0, "its program has ended it")
            self._ask_to_stop = partial(asyncio.get_running_loop().call_soon_threadsafe, stop)
            if self._must_stop.is_set():
                stop()
            self._has_started = True
            self._tell_program()
            return await driver.run()
