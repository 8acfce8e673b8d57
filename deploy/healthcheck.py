"""The image's health check: exit 0 if the daemon in this container answers on port 7100."""

import http.client
import sys

connection = http.client.HTTPConnection("127.0.0.1", 7100, timeout=4)
try:
    connection.request("GET", "/healthz")
    status = connection.getresponse().status
except (OSError, http.client.HTTPException) as error:
    sys.exit(f"no answer on port 7100: {error}; is the daemon's metrics option set to it?")
sys.exit(None if status == 200 else f"/healthz answered {status}")
