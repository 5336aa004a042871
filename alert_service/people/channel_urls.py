"""Checks the Apprise URL at which a person is reached, and names it without its secrets."""

import logging
from typing import Any

import apprise

from onsetwatch.errors import OnsetwatchError

# Apprise's own log can hold a URL with its password. The cause of a failure is recorded instead.
logging.getLogger("apprise").propagate = False
ASSET = apprise.AppriseAsset(
    app_id="Onsetwatch",
    app_desc="Onsetwatch",
    image_url_mask="",
    image_url_logo="",
    async_mode=False,
)


def load_plugin(url: str) -> Any:
    plugin = apprise.Apprise.instantiate(url, asset=ASSET) if "://" in url else None
    if not plugin:
        raise OnsetwatchError(
            "that is not a notification URL that Apprise knows; "
            "docs/alerts.md has recipes, such as ntfys://HOST/TOPIC"
        )
    return plugin


def describe(url: str) -> str:
    """Check `url`, and name it without its secrets: a topic or a path may be one."""
    plugin = load_plugin(url)
    scheme = url.partition("://")[0].lower()
    has_host = scheme.rstrip("s") in ("ntfy", "json", "form", "xml", "mailto") and plugin.host
    if not has_host or getattr(plugin, "mode", None) == "cloud":
        return str(plugin.service_name)
    return f"{plugin.service_name} at {plugin.host}{f':{plugin.port}' if plugin.port else ''}"
