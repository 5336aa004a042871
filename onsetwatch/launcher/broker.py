"""The embedded broker: NATS in MQTT mode, configured from the site's credentials.

Its store is a folder in memory, which outlives a crash of the broker, and is copied to the disk
only for an orderly stop. A store that has met a power cut could not be trusted anyway. On a disk,
each subscription and each last will would wait its turn for several syncs.
"""

import json
import logging
import os
import shutil
import signal
import sysconfig
import tempfile
import time
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from onsetwatch.errors import OnsetwatchError
from onsetwatch.files import write_atomically
from onsetwatch.launcher.processes import Part
from onsetwatch.limits import MAX_PAYLOAD_BYTES
from onsetwatch.messaging.addresses import LOOPBACK, join_address
from onsetwatch.messaging.topics import ROOT
from onsetwatch.runtime import disk, troubles
from onsetwatch.runtime.aside import Aside, content_of
from onsetwatch.runtime.credentials import passwords
from onsetwatch.runtime.site import Site
from onsetwatch.runtime.troubles import Trouble

log = logging.getLogger(__name__)
_SEAL_VERSION = 1
_START_SECONDS = 5
_MEMORY, _ROOM_BYTES = "/dev/shm", 2**27
_SERVICE_PUBLISHES = {
    "service.alert": ["down.receipt", "down.command", "down.briefing", "up.probe"],
    "service.tuning": ["down.receipt", "down.command", "down.profile", "down.shadow"],
    "service.observer": [],
}


def _binary() -> str:
    found = shutil.which("nats-server", path=sysconfig.get_path("scripts"))
    if not (found := found or shutil.which("nats-server")):
        raise OnsetwatchError("this needs nats-server; install Onsetwatch with its [server] extra")
    return found


def _user(name: str, password: str) -> dict[str, Any]:
    root = ROOT.replace("/", ".")
    if name in _SERVICE_PUBLISHES:
        publish = [f"{root}.*.{suffix}" for suffix in _SERVICE_PUBLISHES[name]]
        subscribe = f"{root}.*.up.*"
    else:
        publish, subscribe = [f"{root}.{name}.up.*"], f"{root}.{name}.down.*"
    return {
        "user": name,
        "password": password,
        "allowed_connection_types": ["MQTT"],
        "permissions": {
            "publish": {"allow": publish} if publish else {"deny": [">"]},
            # NATS delivers QoS 1 through subjects of its own.
            "subscribe": {"allow": [subscribe, "$MQTT.sub.>"]},
        },
    }


class Broker(Part):
    def __init__(self, site: Site, log_file: Path | None = None) -> None:
        self._site = site
        self._folder = site.subfolder("broker")
        self._memory: Path | None = None
        self._stamp = 0
        self._early_ends = 0
        super().__init__("broker", [_binary()], log_file)

    @property
    def _place(self) -> Path:
        """Where it runs. It is made anew if it has gone."""
        if not (self._memory and self._memory.exists()):
            has_room = os.access(_MEMORY, os.W_OK) and shutil.disk_usage(_MEMORY).free > _ROOM_BYTES
            parent = Path(_MEMORY if has_room else tempfile.gettempdir())
            prefix = f"onsetwatch-broker-{zlib.crc32(bytes(self._folder.resolve())):08x}-"
            for left in parent.glob(f"{prefix}*"):  # by a server that was killed
                shutil.rmtree(left, ignore_errors=True)
            self._memory = Path(tempfile.mkdtemp(prefix=prefix, dir=parent))
        return self._memory

    @property
    def _file(self) -> Path:
        return self._place / "nats.conf"

    def start(self, *more: str) -> None:
        self._write()
        super().start("--config", str(self._file), *more)

    def revive(self) -> None:
        if self._process and self.is_due:
            # It ends with a status of its own, and at once, if it cannot read its store.
            is_early = (
                self._process.returncode > 0 and time.monotonic() < self._started + _START_SECONDS
            )
            self._early_ends = self._early_ends + 1 if is_early else 0
            if self._early_ends > 1:
                self.give_up_store()
        super().revive()

    def close(self) -> None:
        """Stops it for good. A store that it has left in good order is saved, with a seal."""
        is_orderly = self.alive
        self.stop()
        if not self._memory:
            return
        with suppress(OSError):
            if is_orderly and not disk.is_full(self._folder):
                shutil.rmtree(self._store, ignore_errors=True)
                shutil.copytree(self._memory / self._store.name, self._store)
                write_atomically(self._folder / "seal", self._seal())
        shutil.rmtree(self._memory, ignore_errors=True)

    def follow_credentials(self) -> None:
        """Admit the devices enrolled since the last call, and drop the revoked ones."""
        if self._memory and not self._memory.exists():  # logind may clear it at a logout
            self.kill()
        elif self._site.subfolder("devices").stat().st_mtime_ns != self._stamp:
            self._write()
            self.send(signal.SIGHUP)

    def load_store(self) -> None:
        """Before the first start. A store that is not known to be whole is set aside.

        NATS starts on many a damaged store, and then drops one subscription's messages in silence.
        """
        sealed = content_of(self._folder / "seal")
        with suppress(OSError):
            (self._folder / "seal").unlink()
        if not self._store.exists():
            return
        if sealed != self._seal():
            # After a power cut there is no seal, which is no cause to wake anyone.
            self._set_store_aside(tell=bool(sealed) or not self._has_sound_descriptions())
            return
        try:
            shutil.copytree(self._store, self._place / self._store.name)
        except OSError:
            self.give_up_store()
        shutil.rmtree(self._store, ignore_errors=True)

    def give_up_store(self) -> None:
        """While it is stopped. Devices send their events again, and profiles are pushed again."""
        shutil.rmtree(self._place / self._store.name, ignore_errors=True)

    @property
    def _store(self) -> Path:
        return self._folder / "jetstream"

    def _seal(self) -> bytes:
        files = sorted(filter(Path.is_file, self._store.rglob("*")))
        sums = {str(f.relative_to(self._store)): zlib.crc32(f.read_bytes()) for f in files}
        return json.dumps({"format_version": _SEAL_VERSION, "files": sums}).encode()

    def _has_sound_descriptions(self) -> bool:
        try:
            return all(json.loads(path.read_bytes()) for path in self._store.rglob("meta.inf"))
        except ValueError:
            return False

    def _set_store_aside(self, *, tell: bool) -> None:
        try:
            Aside(self._site.folder).take(self._store)
        except OSError as error:
            log.error("cannot set the broker's store aside: %s", error)
            return
        if tell:
            troubles.note(self._site.folder, Trouble.BROKER_STORE)

    def _write(self) -> None:
        site = self._site
        stamp = site.subfolder("devices").stat().st_mtime_ns
        mqtt: dict[str, Any] = {
            "listen": join_address(site.listen_host, site.settings.mqtt_port),
            "ack_wait": "2s",
        }
        if site.uses_tls:
            mqtt["tls"] = {
                "cert_file": str(site.tls_file("server.pem")),
                "key_file": str(site.tls_file("server.key")),
                "timeout": 10,
            }
        configuration = {
            "server_name": "onsetwatch",
            "listen": f"{LOOPBACK}:-1",
            "max_payload": MAX_PAYLOAD_BYTES + 1024,
            "jetstream": {
                "store_dir": str(self._file.parent),
                "sync_interval": "always",
                # Each subscription is a consumer, and a device has three. The default is 1,000.
                "limits": {"default_max_consumers": -1},
            },
            "mqtt": mqtt,
            "authorization": {
                "timeout": 10,
                "users": [_user(*credential) for credential in passwords(site).items()],
            },
        }
        text = json.dumps(configuration, indent=1, ensure_ascii=False)
        if content_of(self._file) != text.encode():
            write_atomically(self._file, text, private=True)
        self._stamp = stamp
