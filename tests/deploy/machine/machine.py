"""A machine with a real systemd, in a container that has no network but its own loopback."""

import fcntl
import json
import os
import re
import shlex
import shutil
import struct
import subprocess
import tempfile
from pathlib import Path

import psutil

from tests.deploy.machine import roots
from tests.stack import ROOT, find, until

ADDRESS = "192.168.1.20"
"""The one in the manual. It is on the machine's own loopback."""
NTFY = f"{ADDRESS}:2586"
CLONE = "/home/parent/onsetwatch"
_SHUT_DOWN, _WITHOUT_FLUSHING = 0x8004587D, 2  # EXT4_IOC_SHUTDOWN, and its flag
_FILES = {
    "etc/sudoers.d/parent": "parent ALL=(ALL) NOPASSWD: ALL\n",
    "etc/hosts": f"127.0.0.1 localhost machine\n{ADDRESS} eeg.example.org\n",
    "etc/hostname": "machine\n",
    "etc/ntfy/server.yml": 'listen-http: ":2586"\ncache-file: /tmp/ntfy.db\n'
    "visitor-request-limit-burst: 100000\n",
    "etc/systemd/system/address.service": "[Unit]\nBefore=network.target\n"
    f"[Service]\nType=oneshot\nRemainAfterExit=yes\nExecStart=ip address add {ADDRESS}/32 dev lo\n"
    "[Install]\nWantedBy=multi-user.target\n",
}


def manual(page, heading):
    """The commands under a heading of the manual, each as it is written."""
    section = re.split(r"(?m)^#+ ", (ROOT / "docs" / page).read_text())
    (text,) = (part for part in section if part.startswith(f"{heading}\n"))
    blocks = re.findall(r"(?s)```sh\n(.*?)```", text)
    return [line for block in blocks for line in re.split(r"(?<!\\)\n", block) if line]


class Machine:
    """Commands run as `parent`, who may use sudo, in a clone that nobody else can read."""

    def __init__(self, card_megabytes=0):
        """With a card, the agent's folder is a disk of its own, which can fill or lose power."""
        roots.CACHE.mkdir(parents=True, exist_ok=True)
        self._folder = Path(tempfile.mkdtemp(prefix="machine-", dir=roots.CACHE))
        self.root = self._folder / "root"
        self.card = self.root / "var/lib/onsetwatch-edge"
        self._card_megabytes, self._image = card_megabytes, self._folder / "card.img"
        self._container = None

    def __enter__(self):
        roots.make_machine(self.root)
        for name, text in _FILES.items():
            self.write(name, text)
        roots.run("chroot", self.root, "useradd", "--create-home", "-s", "/bin/bash", "parent")
        roots.run("chroot", self.root, "systemctl", "enable", "address", "ntfy")
        (self.root / "home/parent").chmod(0o700)
        if self._card_megabytes:
            roots.run(find("mkfs.ext4"), "-q", "-m0", self._image, f"{self._card_megabytes}M")
            roots.run("mount", "--mkdir", "-o", "loop", self._image, self.card)
        self._boot()
        return self

    def __exit__(self, *_):
        self._container.terminate()
        try:
            self._container.wait(120)
        except psutil.TimeoutExpired:
            psutil.Process(self._init).kill()
            self._container.wait()
        if self.card.is_mount():
            roots.run("umount", self.card)
        shutil.rmtree(self._folder)

    def _boot(self):
        words = ["systemd-nspawn", "--register=no", "--keep-unit", "--private-network", "--boot"]
        # All that podman needs inside it.
        words += ["--capability=all", "--system-call-filter=@known", "--console=read-only"]
        environment = os.environ | {
            "SYSTEMD_NSPAWN_UNIFIED_HIERARCHY": "1",
            "SYSTEMD_NSPAWN_API_VFS_WRITABLE": "network",
        }
        with (self._folder / "console.log").open("a") as log:
            self._container = psutil.Popen(
                [
                    *words,
                    "--machine",
                    self._folder.name.replace("_", "x"),
                    "--directory",
                    self.root,
                ],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=environment,
            )

        def find_init():
            assert self._container.poll() is None, (self._folder / "console.log").read_text()
            return next((c.pid for c in self._container.children() if c.name() == "systemd"), None)

        self._init = until(find_init, 60, [psutil.Error])
        until(lambda: self.succeeds("systemctl is-active multi-user.target"))

    def reboot(self):
        self.succeeds("sudo systemctl reboot")
        self._container.wait(180)  # systemd-nspawn leaves starting it again to its caller
        self._boot()

    def cut_the_power(self):
        """The card loses all that has not been synced, its journal's latest entries included."""
        card = os.open(self.card, os.O_RDONLY)
        fcntl.ioctl(card, _SHUT_DOWN, struct.pack("I", _WITHOUT_FLUSHING))
        os.close(card)
        psutil.Process(self._init).kill()
        self._container.wait(60)
        until(lambda: subprocess.run(["umount", self.card]).returncode == 0)
        # A copy, since any other mount namespace keeps the dead file system alive.
        roots.run("cp", self._image, copy := self._image.with_suffix(".new"))
        roots.run("mount", "-o", "loop", copy.replace(self._image), self.card)
        self._boot()

    def write(self, name, text):
        (self.root / name).parent.mkdir(parents=True, exist_ok=True)
        (self.root / name).write_text(text)

    def check_out(self, commit=None):
        """Keeps what the user has put there, as `git pull` would."""
        roots.check_out(self.root / "home/parent/new", commit)
        self.run(
            "sudo chown -R parent ~/new; for own in *.toml deploy/.env; do "
            '[ "$own" = pyproject.toml ] || [ ! -e "$own" ] || cp "$own" ~/new/"$own"; done; '
            f"cd; rm -rf {CLONE}; mv new {CLONE}"
        )

    def attempt(self, command):
        enter = ["nsenter", "--target", str(self._init), "--all"]
        script = f"cd {CLONE} 2>/dev/null; {command}"
        return subprocess.run(
            [*enter, "runuser", "--login", "parent", "--command", script],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            env={"PATH": "/usr/sbin:/usr/bin"},
        )

    def succeeds(self, command):
        return self.attempt(command).returncode == 0

    def run(self, command):
        if command == "git pull":  # there is nowhere to pull from
            return self.check_out()
        done = self.attempt(command)
        assert done.returncode == 0, f"{command}\n{done.stdout[-3000:]}{done.stderr[-3000:]}"
        return done.stdout

    def curl(self, *words):
        return self.run(
            shlex.join(["curl", "--silent", "--show-error", "--fail-with-body", *words])
        )

    def notifications(self, topic, title):
        """Those on the machine's ntfy server whose title starts so."""
        lines = self.curl(f"http://{NTFY}/{topic}/json?poll=1&since=all").splitlines()
        return [one for one in map(json.loads, lines) if one.get("title", "").startswith(title)]

    def press(self, notification, label):
        """As ntfy's app does."""
        (button,) = (action for action in notification["actions"] if action["label"] == label)
        self.curl("--insecure", "--data-binary", button.get("body", ""), button["url"])


class Family:
    """What a browser does. Like one that has been told to, it accepts the server's certificate."""

    PASSWORD = "a long password"

    def __init__(self, machine, setup_link, topic):
        self._machine, self.topic = machine, topic
        self.url = setup_link.partition("/setup/")[0]
        fields = {"name": "Mum", "login": "mum", "password": self.PASSWORD, "patient": "Sam"}
        fields["notify"] = f"ntfy://{NTFY}/{topic}?mode=private"
        form = [word for pair in fields.items() for word in ("--data-urlencode", "=".join(pair))]
        machine.curl("--insecure", *form, setup_link)
        self._token = self._send("POST", "/login", {"login": "mum", "password": self.PASSWORD})
        (patient,) = self.call("GET", "/patients")
        self.patient = f"/patients/{patient['id']}"
        self.call("PATCH", self.patient, cluster_count=0, care_plan="The plan")

    def _send(self, method, path, body, *words):
        words += ("--json", json.dumps(body)) if body else ()
        said = self._machine.curl("--insecure", "-X", method, *words, f"{self.url}/api/v1{path}")
        return json.loads(said or "null")

    def call(self, method, path, **body):
        return self._send(method, path, body, "--oauth2-bearer", self._token["token"])

    def download_device_file(self, source, more=""):
        """To the clone, as `bedroom-pi.toml`. `more` is added to its [source]."""
        devices = f"{self.patient}/devices"
        file = self.call("POST", devices, id="bedroom-pi", source=source, replace=True)
        text = file["content"].replace("[source]\n", f"[source]\n{more}\n")
        self._machine.write(f"{CLONE[1:]}/{file['file_name']}", text)

    def seizures(self):
        return self.call("GET", "/alerts?kind=seizure&limit=500")

    def seizures_to_learn_from(self):
        return self.call("GET", f"{self.patient}/tuning")["patient"].get("seizures", 0)

    def alarms_on_the_phone(self):
        """Not the last resort's, sent while the database is slow to come back from a reboot."""
        titled = self._machine.notifications(self.topic, "Possible seizure")
        return [one for one in titled if "cannot be answered" not in one["message"]]

    def wait_for_a_new_alarm(self):
        """Gives its notification."""
        before = {one["id"] for one in self.alarms_on_the_phone()}
        return until(lambda: [n for n in self.alarms_on_the_phone() if n["id"] not in before])[0]

    def answer_an_alarm_from_the_phone(self):
        def answered():
            return {alert["id"] for alert in self.seizures() if alert["answered_by"] == "Mum"}

        before = answered()
        self._machine.press(self.wait_for_a_new_alarm(), "I'm on it")
        return until(lambda: answered() - before).pop()
