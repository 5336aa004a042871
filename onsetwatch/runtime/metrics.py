"""The metric that both services have, and by which `up` knows that they are ready."""

from prometheus_client import Gauge

BROKER_CONNECTED = Gauge("onsetwatch_broker_connected", "1 while the broker is connected")
