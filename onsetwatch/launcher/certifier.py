"""Brings a site's certificates in order, and prints the cause if it cannot."""

import logging
import sys
from pathlib import Path

from onsetwatch.errors import OnsetwatchError, cause_of
from onsetwatch.runtime.certificates import ensure_certificates
from onsetwatch.runtime.site import Site

if __name__ == "__main__":
    logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s: %(message)s", level="INFO")
    try:
        ensure_certificates(Site.open(Path(sys.argv[1])))
    except (OnsetwatchError, OSError) as error:
        print(cause_of(error))
        sys.exit(1)
