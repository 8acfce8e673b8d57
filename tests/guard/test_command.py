import json
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from tests.guard.library import FILES, ONE, OTHER, guard
from tests.support import overwritten, rot, run, run_json


def test_it_is_silent_until_there_is_news_and_status_tells_the_rest(photos):
    done = run("guard", photos)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
    (photos / ONE).unlink()
    (photos / OTHER).write_bytes(b"")
    done = run("guard", photos)
    assert (done.returncode, len(done.stdout.splitlines())) == (5, 2)
    done = run("status", photos, "--html", photos.parent / "page.html")
    assert done.returncode == 5
    assert f"eccstream protect --accept {photos / OTHER}" in done.stdout.decode().replace("'", "")
    assert f"  {ONE}, deleted on " in done.stdout.decode()
    assert OTHER in (photos.parent / "page.html").read_text()


def test_verify_and_info_understand_the_folder_and_its_members(photos):
    rot(photos / ONE, lambda data: overwritten(data, 0, bytes(600)))
    status, lines = run_json("verify", "-r", photos.parent)
    damaged = [line["path"] for line in lines if line["status"] != "clean"]
    assert (status, damaged) == (3, [str(photos / ONE)])
    [facts] = run_json("info", photos)[1]
    assert (facts["kind"], facts["members"]) == ("guard", len(FILES))
    assert [line["member"] for line in run_json("info", "--list", photos)[1]] == sorted(FILES)


def test_news_goes_to_the_command_and_the_webhook(photos, tmp_path):
    posted = []

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            posted.append(self.rfile.read(int(self.headers["Content-Length"])))
            self.send_response(204)
            self.end_headers()

    copy = f'"{sys.executable}" -c "import sys; sys.stdout.write(input())" > "{tmp_path / "n"}"'
    with HTTPServer(("127.0.0.1", 0), Hook) as server:
        server.timeout = 60
        options = {"notify": copy, "webhook": f"http://127.0.0.1:{server.server_port}/"}
        assert (guard(photos, **options), (tmp_path / "n").exists()) == ({}, False)
        (photos / ONE).unlink()
        serving = threading.Thread(target=server.handle_request)
        serving.start()
        assert list(guard(photos, **options)) == [ONE]
        serving.join()
    notice = json.loads((tmp_path / "n").read_text())
    assert [json.loads(body) for body in posted] == [notice]
    assert [(one["path"], one["reason"]) for one in notice["outcomes"]] == [
        (str(photos / ONE), "deleted")
    ]


def test_news_that_cannot_be_delivered_is_a_failure(photos):
    (photos / ONE).unlink()
    assert guard(photos, notify="exit 7")["."] == ("error", None)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--keep 30", "give '30' a unit, as in 30d"),
        ("--check 101", "a percentage from 0 to 100"),
        ("--webhook file:///x", "begins with http:// or https://"),
    ],
)
def test_a_wrong_option_begins_nothing(tmp_path, words, message):
    (tmp_path / "a").write_bytes(b"a")
    done = run("guard", tmp_path, *words.split())
    assert (done.returncode, message in done.stderr.decode()) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["a"]
