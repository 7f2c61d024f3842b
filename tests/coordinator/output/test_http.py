"""The coordinator's web server, on loopback."""

import asyncio
import json
import time

import aiohttp
import networkx as nx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from dgdnet_coordinator.output import http
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.transport.addresses import Address
from tests.coordinator.output.runs import HOSTILE_IDS, gathering, view_in

FREE = Address("127.0.0.1", 0)


@pytest.fixture
def core():
    return gathering(nx.cycle_graph(HOSTILE_IDS))


@pytest.fixture
async def client(core):
    async with http.serving(core, FREE) as address, aiohttp.ClientSession(f"http://{address}") as session:
        yield session


async def test_page_json_and_health_say_why_nothing_moves(client):
    page = await client.get("/")
    assert "default-src 'none'" in page.headers["Content-Security-Policy"]
    told = [view_in(await page.text())] + [await (await client.get(path)).json() for path in ("/view.json", "/healthz")]
    assert all(each["explanation"].startswith("waiting for agent <b>x</b>") for each in told)


async def test_metrics_carry_any_id_and_leave_out_what_is_unknown(core, client):
    core.state.traffic = {agent: [place, 100 * place] for place, agent in enumerate(HOSTILE_IDS)}
    families = text_string_to_metric_families(await (await client.get("/metrics")).text())
    values = {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}
    assert [values["dgdnet_agent_bytes_sent_total", agent] for agent in HOSTILE_IDS] == [0, 100, 200, 300, 400, 500]
    assert values["dgdnet_agents", "expected"] == 6 and values["dgdnet_phase", "gathering"] == 1
    assert values["dgdnet_round",] == 0 and ("dgdnet_error",) not in values


async def test_it_only_reads_and_only_for_local_names(client):
    assert (await client.post("/")).status == 405
    assert (await client.get("/result.json")).status == 404
    hosts = {"localhost:1": 200, "[::1]:80": 200, "[::1]": 200, "rebound.example:80": 403, "localhost.example": 403}
    assert {host: (await client.get("/healthz", headers={"Host": host})).status for host in hosts} == hosts


async def test_many_requests_cost_one_status(core, client, monkeypatch):
    calls, status = [], core.status
    monkeypatch.setattr(http, "FRESH_S", 1e9)
    monkeypatch.setattr(core, "status", lambda now: calls.append(now) or status(now))
    for path in ("/healthz", "/metrics") * 10:
        assert (await client.get(path)).status == 200
    assert len(calls) == 1


async def test_streams_are_limited(client, monkeypatch):
    monkeypatch.setattr(http, "MAX_STREAMS", 2)
    answers = [await client.get("/stream") for _ in range(3)]
    assert [each.status for each in answers] == [200, 200, 503]


async def test_the_end_goes_out_before_the_server_closes(core):
    async with aiohttp.ClientSession() as session:
        async with http.serving(core, FREE) as address:
            stream = await session.get(f"http://{address}/stream")
            await stream.content.readline()
            core.cut_short("stopped", "by a test", time.monotonic())
            core.advance(time.monotonic())
        last = json.loads((await stream.text()).rpartition("data: ")[2])
    assert (last["status"], last["explanation"], last["ended"]) == ("stopped", "by a test", True)


async def test_a_taken_port_is_bad_input(core):
    async with http.serving(core, FREE) as address:
        with pytest.raises(InputError, match=f"port {address.port} is already in use"):
            async with http.serving(core, address):
                pass


async def test_a_request_that_is_not_http_logs_nothing(core, caplog):
    async with http.serving(core, FREE) as address:
        reader, writer = await asyncio.open_connection(*address)
        writer.write(b"GET / HTTP/1.1\r\nno colon here\r\n\r\n")
        assert b" 400 " in await reader.readline()
        writer.close()
    assert [entry for entry in caplog.records if entry.exc_info] == []
