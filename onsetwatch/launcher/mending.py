"""Brings the server's small files in order before a part is started.

What is damaged, emptied or missing, and what the server does:

- `site.toml`, or a file in `tls`: mends it from the hidden spare beside it. A mistake in your own
  edit is reported, and left as it is.
- A device's credential: takes a damaged one from the backup, unless anyone has been enrolled or
  changed since. Otherwise it names the device, which needs a new file or a restore.
- A token's file: locks that token out, as `token list` shows. Revoke it and add it again.
- The ledger: rebuilds it from the alert store.
"""

import subprocess
import sys
from contextlib import closing

from onsetwatch.errors import OnsetwatchError
from onsetwatch.runtime import credentials, troubles
from onsetwatch.runtime.aside import content_of, replace_damaged
from onsetwatch.runtime.site import Site
from onsetwatch.runtime.troubles import Trouble


def mend_files(site: Site) -> None:
    """The certificates, the devices' credentials, and an outside broker's passwords."""
    if site.uses_tls:
        _ensure_certificates_apart(site)
    if _damaged_credentials(site):
        from onsetwatch.runtime.backups import shelf  # the supervisor stays small without it

        with shelf.locked(site), closing(shelf.good_ones(site.folder)) as good_ones:
            for backup, unpacked, _ in good_ones:
                # An older backup could bring back a credential that has been replaced.
                for name in _damaged_credentials(site) if shelf.is_current(site, backup) else ():
                    if credentials.is_sound(content := content_of(unpacked / "devices" / name)):
                        replace_damaged(site.folder, site.folder / "devices" / name, content)
                break
    if lost := _damaged_credentials(site):
        troubles.note(site.folder, Trouble.CREDENTIAL_LOST, devices=troubles.some(lost))
    else:
        troubles.clear(site.folder, Trouble.CREDENTIAL_LOST)
    credentials.export_passwords(site)


def _ensure_certificates_apart(site: Site) -> None:
    """In a process that takes the 8 MB of their library with it."""
    command = [sys.executable, "-P", "-m", "onsetwatch.launcher.certifier", str(site.folder)]
    if (done := subprocess.run(command, stdout=subprocess.PIPE, text=True)).returncode:
        raise OnsetwatchError(done.stdout.strip() or "the certificates could not be checked")


def _damaged_credentials(site: Site) -> list[str]:
    return [
        name
        for name in credentials.device_ids(site)
        if not credentials.is_sound(content_of(site.folder / "devices" / name))
    ]
