"""The coordinator's read-only web server: the live page, its JSON, the live estimate, /healthz and /metrics."""

import asyncio
import contextlib
import logging
import math
import socket
import time
from collections.abc import AsyncIterator, Callable
from typing import Any, Generic, TypeVar

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from dgdnet_coordinator.core import CoordinatorCore
from dgdnet_coordinator.output import metrics, page
from dgdnet_coordinator.output.page.view import View, view_of_result, view_of_status
from dgdnet_coordinator.output.result import network_of
from dgdnet_optim.control.warnings import coefficient_names
from dgdnet_protocol.storage import strict_json
from dgdnet_protocol.transport.addresses import Address
from dgdnet_protocol.transport.sockets import cannot_listen

PUSH_INTERVAL_S, FRESH_S, SHUTDOWN_TIMEOUT_S = 1.0, 0.5, 1.0
MAX_STREAMS = 64
# An answer is kept this many times as long as it took to make, which bounds its share of the coordinator's time.
_CACHE_FACTOR = 20
_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff", "X-Frame-Options": "DENY"}

Made = TypeVar("Made")

log = logging.getLogger("dgdnet.http")
# A malformed request is its sender's affair, and earns no traceback here.
log.addFilter(lambda entry: not (entry.exc_info and isinstance(entry.exc_info[1], HttpProcessingError)))


class _Cached(Generic[Made]):
    """A value that is made anew when it is stale, or the run's phase has changed."""

    def __init__(self, core: CoordinatorCore, make: Callable[[], Made]) -> None:
        self._core, self._make = core, make
        self._stale_at, self._phase = -math.inf, core.phase

    def __call__(self) -> Made:
        began = time.monotonic()
        if began >= self._stale_at or self._phase != self._core.phase:
            self._value, self._phase = self._make(), self._core.phase
            self._stale_at = began + max(FRESH_S, _CACHE_FACTOR * (time.monotonic() - began))
        return self._value


class _Site:
    def __init__(self, core: CoordinatorCore) -> None:
        self._core = core
        self._status = _Cached(core, lambda: core.status(time.monotonic()))
        self._view = _Cached(core, self._make_view)
        self._page = _Cached(core, lambda: page.render(self._view()))
        self._json = _Cached(core, lambda: strict_json(self._view()).encode())
        self._metrics = _Cached(core, lambda: metrics.metrics_of(self._status()))
        self._estimate = _Cached(core, lambda: strict_json(self._make_estimate()).encode())
        self._drawn: tuple[object, dict[str, Any]] = (None, {})
        self._streams = 0
        self.closing = asyncio.Event()

    def _make_view(self) -> View:
        core, state = self._core, self._core.state
        shape = (state.epoch, core.membership.missing(), list(state.dead_links), list(state.newcomers))
        if shape != self._drawn[0]:
            self._drawn = shape, network_of(core.controller)
        if core.result is not None:
            return view_of_result(core.result, self._drawn[1], state.trace, live=True)
        now = time.monotonic()
        return view_of_status(core.status(now), core.controller, self._drawn[1], core.live_estimate(now))

    def _make_estimate(self) -> dict[str, Any]:
        core, status = self._core, self._status()
        live = core.live_estimate(time.monotonic())
        return {
            "status": status.outcome or status.phase,
            "names": coefficient_names(core.state, core.controller.settings.problem),
            "x": live.x.tolist() if live else None,
            "round": live.round if live else status.round,
            "time": time.time() - live.age_s if live else None,
            "agents": live.agents if live else 0,
        }

    async def estimate(self, _: web.Request) -> web.Response:
        if not self._core.controller.settings.output.collect:
            raise web.HTTPNotFound(text="the estimates stay on the agents, since output.collect is false\n")
        return web.Response(body=self._estimate(), content_type="application/json", headers=_HEADERS)

    async def page(self, _: web.Request) -> web.Response:
        headers = _HEADERS | {"Content-Security-Policy": page.policy(live=True)}
        return web.Response(body=self._page(), content_type="text/html", charset="utf-8", headers=headers)

    async def view(self, _: web.Request) -> web.Response:
        return web.Response(body=self._json(), content_type="application/json", headers=_HEADERS)

    async def health(self, _: web.Request) -> web.Response:
        """An answer at all shows that the coordinator's loop turns. A run that waits is no reason to restart it."""
        told = self._status().model_dump(include={"phase", "outcome", "round", "explanation"})
        return web.json_response(told, headers=_HEADERS)

    async def metrics(self, _: web.Request) -> web.Response:
        return web.Response(body=self._metrics(), headers=_HEADERS | {"Content-Type": metrics.CONTENT_TYPE})

    async def stream(self, request: web.Request) -> web.StreamResponse:
        """The view as server-sent events. Pushing lets the last one out, although the process is about to exit."""
        if self._streams >= MAX_STREAMS:
            raise web.HTTPServiceUnavailable(text=f"{MAX_STREAMS} pages are open already; close one\n")
        response = web.StreamResponse(headers=_HEADERS | {"Content-Type": "text/event-stream"})
        self._streams += 1
        try:
            with contextlib.suppress(ConnectionError):
                await response.prepare(request)
                while True:
                    is_last = self.closing.is_set()
                    await response.write(b"data: " + self._json() + b"\n\n")
                    if is_last:
                        break
                    with contextlib.suppress(TimeoutError):
                        await asyncio.wait_for(self.closing.wait(), PUSH_INTERVAL_S)
        finally:
            self._streams -= 1
        return response


@web.middleware
async def _local_names_only(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Keeps out a web site that points its own name at 127.0.0.1 to read the run through a visitor's browser."""
    host = request.host if request.host.endswith("]") else request.host.rsplit(":", 1)[0]
    asked = Address(host.strip("[]"), 0)
    if asked.ip is None and not asked.is_loopback:
        raise web.HTTPForbidden(text="this page is served on loopback; ask for it as localhost or 127.0.0.1\n")
    return await handler(request)


def _site_at(runner: web.AppRunner, address: Address) -> web.BaseSite:
    """Left to itself, asyncio would keep IPv4 from the IPv6 wildcard."""
    if address.is_wildcard and address.is_ipv6 and socket.has_dualstack_ipv6():
        return web.SockSite(runner, socket.create_server(address, family=socket.AF_INET6, dualstack_ipv6=True))
    return web.TCPSite(runner, address.host, address.port)


@contextlib.asynccontextmanager
async def serving(core: CoordinatorCore, address: Address) -> AsyncIterator[Address]:
    """Serve on the running loop until the block is left. Gives the address, in which port 0 has become a free one."""
    site = _Site(core)
    app = web.Application(middlewares=[_local_names_only] if address.is_loopback else [])
    for path, handler in {
        "/": site.page,
        "/view.json": site.view,
        "/estimate.json": site.estimate,
        "/healthz": site.health,
        "/metrics": site.metrics,
    }.items():
        app.router.add_get(path, handler)
    app.router.add_get("/stream", site.stream, allow_head=False)
    runner = web.AppRunner(app, access_log=None, logger=log, shutdown_timeout=SHUTDOWN_TIMEOUT_S)
    await runner.setup()
    try:
        try:
            await _site_at(runner, address).start()
        except (OSError, UnicodeError) as error:
            raise cannot_listen(address, error) from None
        host, port = runner.addresses[0][:2]
        bound = Address(address.host if address.port else host, port)
        log.info("the live page is at http://%s/", Address("localhost", port) if bound.is_wildcard else bound)
        yield bound
    finally:
        site.closing.set()
        await runner.cleanup()
