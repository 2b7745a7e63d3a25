import asyncio
import socket
from base64 import b64encode
from hashlib import sha256

import pytest
from starlette.responses import PlainTextResponse

from pendula.app.hosting.guards import UPLOAD_BYTES, Guarded, headers_for
from pendula.cli.commands import app as command
from pendula.cli.main import main


def run(capsys, *flags):
    with pytest.raises(SystemExit) as stop:
        main(["app", *map(str, flags)])
    return stop.value.code, *capsys.readouterr()


def test_a_taken_port_is_a_sentence(capsys):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        status, _, message = run(capsys, "--port", port := holder.getsockname()[1])
    assert status == 2
    assert message.startswith(f"Port {port} is taken")


def test_without_shiny_it_says_how_to_get_it(capsys, monkeypatch):
    monkeypatch.setattr(command, "find_spec", lambda name: None)
    status, _, message = run(capsys)
    assert status == 2
    assert "make app" in message


def test_it_listens_on_this_machine_and_warns_of_anything_else(capsys, monkeypatch):
    monkeypatch.setattr("pendula.app.serve", lambda listener, on_ready, allowed: on_ready())
    _, output, message = run(capsys, "--port", 0)
    assert "http://127.0.0.1:" in output
    assert not message
    monkeypatch.setattr("pendula.app.is_private", lambda listener: False)
    assert "no login" in run(capsys, "--port", 0)[2]


def first_reply(headers, kind="http", is_private=True, allowed=()):
    sent = []

    async def send(message):
        sent.append(message)

    pairs = [(name.encode(), str(value).encode()) for name, value in ({"host": "127.0.0.1:8000"} | headers).items()]
    app = Guarded(PlainTextResponse("the app"), is_private, headers_for("<script>own()</script>"), allowed)
    asyncio.run(app({"type": kind, "headers": pairs}, None, send))
    return sent[0]


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"host": "localhost:8000", "origin": "http://localhost:8000"}, 200),
        ({"host": "[::1]:8000"}, 200),
        ({"content-length": UPLOAD_BYTES}, 200),
        ({"content-length": UPLOAD_BYTES + 1}, 413),
        ({"transfer-encoding": "chunked"}, 411),
        ({"host": "elsewhere.example:8000"}, 403),
        ({"origin": "http://elsewhere.example"}, 403),
    ],
)
def test_what_is_let_through(headers, status):
    assert first_reply(headers)["status"] == status


def test_a_shared_app_answers_to_any_name_but_no_other_page():
    assert first_reply({"host": "office.example"}, is_private=False)["status"] == 200
    assert first_reply({"origin": "http://elsewhere.example"}, "websocket", False)["type"] == "websocket.close"


@pytest.mark.parametrize("allowed", ["Office.example", "https://office.example:8443/"])
@pytest.mark.parametrize(
    ("host", "origin", "status"),
    [
        ("office.example", "https://office.example", 200),
        ("office.example", "https://office.example:8443", 200),
        ("127.0.0.1:8000", "https://office.example", 200),
        ("office.example", "https://elsewhere.example", 403),
        ("office.example", "null", 403),
        ("elsewhere.example", "https://elsewhere.example", 403),
    ],
)
def test_a_proxy_may_pass_on_or_replace_an_allowed_host(allowed, host, origin, status):
    assert first_reply({"host": host, "origin": origin}, allowed=[allowed])["status"] == status
    assert first_reply({"host": host, "origin": origin})["status"] == 403


def test_the_flag_names_the_allowed_hosts(capsys, monkeypatch):
    monkeypatch.setattr("pendula.app.serve", lambda listener, on_ready, allowed: print(*allowed))
    assert (
        run(capsys, "--port", 0, "--allow-host", "a.example", "--allow-host", "b.example")[1] == "a.example b.example\n"
    )


def test_the_browser_is_held_to_the_app_and_its_own_scripts():
    policy = dict(first_reply({})["headers"])[b"content-security-policy"].decode()
    own = b64encode(sha256(b"own()").digest()).decode()
    assert policy.startswith(f"default-src 'self'; script-src 'self' 'unsafe-eval' 'sha256-{own}';")
