"""Version 8: an index from which a page of a patient's recordings is chosen."""

from alembic import op

revision = "8"
down_revision = "7"


def upgrade() -> None:
    columns = ["patient_id", "complete", "recorded_at", "created_at", "id"]
    op.create_index("ix_tuning_recordings_listed", "tuning_recordings", columns)
