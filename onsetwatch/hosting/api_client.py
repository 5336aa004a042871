"""Calls the alert service's JSON API on this machine, by default with the site's own token."""

import json
import ssl
import urllib.error
import urllib.request
from typing import Any

from onsetwatch.errors import OnsetwatchError
from onsetwatch.hosting.site import Site


class ApiClient:
    def __init__(self, site: Site, token: str | None = None) -> None:
        scheme = "https" if site.uses_tls else "http"
        self._base = f"{scheme}://{site.local_address(site.settings.web_port)}/api/v1"
        self._headers = {
            "Authorization": f"Bearer {token or site.key('api')}",
            "Content-Type": "application/json",
        }
        trust = ssl.create_default_context(cadata=site.certificate_authority or None)
        self._opener = urllib.request.build_opener(
            urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=trust)
        )

    def call(self, method: str, path: str, **body: Any) -> Any:
        data = None if method == "GET" else json.dumps(body).encode()
        request = urllib.request.Request(self._base + path, data, self._headers, method=method)
        try:
            with self._opener.open(request, timeout=30) as response:
                return json.loads(response.read() or "null")
        except urllib.error.HTTPError as error:
            with error:
                is_json = error.headers.get_content_type() == "application/json"
                raise OnsetwatchError(
                    json.load(error)["detail"] if is_json else str(error)
                ) from None
