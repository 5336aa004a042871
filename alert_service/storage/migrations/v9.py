"""Version 9: a heartbeat writes one page of the store, and an entry's parts have an index."""

from alembic import op

revision = "9"
down_revision = "8"


def upgrade() -> None:
    op.drop_index("ix_alert_devices_silent_at", "alert_devices")
    op.drop_column("alert_pulse", "round_trip_at")
    op.create_index("ix_alert_alerts_part_of_id", "alert_alerts", ["part_of_id"])
