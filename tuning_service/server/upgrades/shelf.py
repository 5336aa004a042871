"""The releases' files, which devices fetch in pieces."""

import time
from collections.abc import Collection
from pathlib import Path

from onsetwatch.errors import OnsetwatchError
from onsetwatch.releases.contents import is_sha256
from onsetwatch.runtime.site import Site
from onsetwatch.v1.upgrade_pb2 import Release, ReleasePiece, ReleaseRequest

_MOST_PIECE_BYTES = 65_536
# For all devices together, since their alarms pass through the same broker.
_BYTES_A_SECOND = 2_000_000
_LEAST_COST_BYTES = 16_384
_KEPT_SECONDS = 86400  # a command may have packed it, and be waiting for a yes


def folder_of(site: Site) -> Path:
    return site.subfolder("releases")


class Shelf:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._credit, self._counted_at = 0.0, -1.0

    def piece(self, request: ReleaseRequest) -> ReleasePiece:
        """Call it from one thread."""
        piece = ReleasePiece(sha256=request.sha256[:64], first_byte=request.first_byte)
        now = time.monotonic()
        earned = (now - self._counted_at) * _BYTES_A_SECOND
        self._credit, self._counted_at = min(self._credit + earned, _BYTES_A_SECOND / 4), now
        if self._credit <= 0:
            return piece
        if request.first_byte < self._size(request.sha256):
            with (folder_of(self._site) / request.sha256).open("rb") as file:
                file.seek(request.first_byte)
                piece.data = file.read(min(request.most_bytes, _MOST_PIECE_BYTES))
        else:
            piece.missing = True
        self._credit -= max(len(piece.data), _LEAST_COST_BYTES)
        return piece

    def require(self, release: Release) -> None:
        if not (release.id and release.version and release.files):
            raise OnsetwatchError("a release needs an id, a version and files")
        for file in release.files:
            if not 0 < file.size_bytes == self._size(file.sha256):
                raise OnsetwatchError(
                    f"{file.name[:100]!r} is not in the tuning service's folder; "
                    "run 'onsetwatch tuning upgrade' on its machine"
                )

    def keep_only(self, wanted: Collection[str]) -> None:
        for path in folder_of(self._site).iterdir():
            is_spare = path.is_file() and path.name not in wanted
            if is_spare and path.stat().st_mtime < time.time() - _KEPT_SECONDS:
                path.unlink(missing_ok=True)

    def _size(self, sha256: str) -> int:
        path = folder_of(self._site) / sha256
        return path.stat().st_size if is_sha256(sha256) and path.exists() else 0
