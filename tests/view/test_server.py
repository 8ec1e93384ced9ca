import json
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from gossipopt import InputError
from orchestrator.dashboard import Dashboard
from orchestrator.dashboard.server import MAX_CONNECTIONS


@pytest.fixture(scope="module")
def port():
    with Dashboard("127.0.0.1", 0) as dashboard:
        yield urlsplit(dashboard.url).port


def ask(port, path="/state.json", method="GET", host="localhost"):
    connection = HTTPConnection("127.0.0.1", port, timeout=30)
    try:
        connection.request(method, path, headers={"Host": host})
        response = connection.getresponse()
        return response.status, response.read()
    finally:
        connection.close()


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost:1234", "LOCALHOST", "[::1]:80"])
def test_its_own_names_are_served(port, host):
    status, body = ask(port, host=host)
    assert (status, json.loads(body)["format"]) == (200, 1)


@pytest.mark.parametrize(
    "host", ["site.example", "localhost.example", "127.0.0.1.example", "192.0.2.1", "", "["]
)
def test_a_foreign_host_header_is_refused(port, host):
    assert ask(port, host=host)[0] == 403


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE"])
def test_it_is_read_only(port, method):
    assert ask(port, method=method)[0] == 501


@pytest.mark.parametrize("path", ["/server.py", "/../server.py", "/static/"])
def test_only_the_pages_files_are_served(port, path):
    assert ask(port, path)[0] == 404


def test_finished_connections_make_room_for_more(port):
    assert {ask(port)[0] for _ in range(MAX_CONNECTIONS + 1)} == {200}


def test_a_busy_port_is_named(port):
    with pytest.raises(InputError, match=f"cannot listen on 127.0.0.1:{port}"):
        Dashboard("127.0.0.1", port)


def test_an_impossible_port_is_refused():
    with pytest.raises(InputError, match="70000"):
        Dashboard("127.0.0.1", 70000)


def test_the_port_is_free_again_afterwards():
    with Dashboard("127.0.0.1", 0) as first:
        port = urlsplit(first.url).port
        ask(port)
    with Dashboard("127.0.0.1", port):
        assert ask(port, "/")[0] == 200
