"""Against a local server that breaks connections."""

import hashlib
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.signals import patient, write_edf

pytestmark = pytest.mark.server

SUMMARY = """File Name: chb01_01.edf
Number of Seizures in File: 1
Seizure Start Time: 60 seconds
Seizure End Time: 100 seconds
"""


@pytest.fixture
def mirror(tmp_path):
    edf = write_edf(tmp_path / "source.edf", patient()).read_bytes()
    files = {
        "chb01/chb01_01.edf": edf,
        "chb01/chb01-summary.txt": SUMMARY.encode(),
        "chb02/a.edf": b"x",
        "../evil": b"x",
    }
    sums = "".join(f"{hashlib.sha256(data).hexdigest()} {name}\n" for name, data in files.items())
    files["SHA256SUMS.txt"] = sums.encode()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            start = int(self.headers.get("Range", "bytes=0-")[6:-1]) * server.resumes
            server.requests.append((self.path, start))
            data = files[self.path.removeprefix("/chbmit/1.0.0/")][start:]
            self.send_response(206 if start else 200)
            self.send_header("Content-Length", str(len(data)))
            self.end_headers()
            self.wfile.write(data[: server.most])

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.requests, server.resumes, server.most = files, [], True, 100_000
        server.words = [
            "download",
            "chbmit",
            "--out",
            tmp_path / "db",
            "--mirror",
            f"http://127.0.0.1:{server.server_port}",
        ]
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_it_resumes_and_evaluate_reads_the_folder(mirror, tmp_path, command):
    assert command(*mirror.words, "CHB01")[0] == 0
    assert [start for path, start in mirror.requests if path.endswith(".edf")] == [
        0,
        100_000,
        200_000,
    ]
    assert sorted(path.name for path in (tmp_path / "db").rglob("*")) == [
        "chb01",
        "chb01-summary.txt",
        "chb01_01.edf",
    ]
    mirror.requests.clear()
    assert command(*mirror.words, "chb01")[0] == 0
    assert len(mirror.requests) == 1
    summary = json.loads(command("evaluate", tmp_path / "db", "--json")[1])
    assert summary["patients"]["chb01"]["strict"]["found"] == 1


def test_a_server_that_cannot_resume_starts_afresh(mirror, tmp_path, command, refused):
    mirror.resumes = False
    assert "run the command again" in refused(*mirror.words, "chb01")
    mirror.most = None
    assert command(*mirror.words, "all")[0] == 0
    assert (tmp_path / "db/chb01/chb01_01.edf").read_bytes() == mirror.files["chb01/chb01_01.edf"]
    assert not (tmp_path / "evil").exists()


def test_a_wrong_checksum_or_patient(mirror, tmp_path, refused):
    mirror.files["chb02/a.edf"] = b"y"
    assert "checksum" in refused(*mirror.words, "chb02")
    assert not (tmp_path / "db/chb02/a.edf").exists()
    assert "there are chb01, chb02" in refused(*mirror.words, "chb99")
