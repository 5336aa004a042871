"""Brings the server's small files in order before a part is started.

What is damaged, emptied or missing, and what the server does:

- `site.toml`, or a file in `tls`: mends it from the hidden spare beside it. A mistake in your own
  edit is reported, and left as it is.
- A device's credential: takes a damaged one from the backup, unless anyone has been enrolled or
  changed since. Otherwise it names the device, which needs a new file or a restore.
- A token's file: locks that token out, as `token list` shows. Revoke it and add it again.
- The ledger: rebuilds it from the alert store.
"""

from contextlib import closing

from onsetwatch.runtime import credentials, troubles
from onsetwatch.runtime.aside import content_of, replace_damaged
from onsetwatch.runtime.certificates import ensure_certificates
from onsetwatch.runtime.site import Site
from onsetwatch.runtime.troubles import Trouble


def mend_files(site: Site, *, new_authority: bool = False) -> None:
    """The certificates, the devices' credentials, and an outside broker's passwords."""
    ensure_certificates(site, new_authority=new_authority)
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


def _damaged_credentials(site: Site) -> list[str]:
    return [
        name
        for name in credentials.device_ids(site)
        if not credentials.is_sound(content_of(site.folder / "devices" / name))
    ]
