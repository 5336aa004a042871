"""Version 7: the releases that devices are offered."""

import sqlalchemy as sa
from alembic import op

revision = "7"
down_revision = "6"


def upgrade() -> None:
    device = sa.ForeignKey(
        "tuning_devices.id", name="fk_tuning_upgrades_device_id", ondelete="CASCADE"
    )
    op.create_table(
        "tuning_upgrades",
        sa.Column("device_id", sa.String(), device, nullable=False),
        sa.Column("status", sa.LargeBinary(), nullable=False),
        sa.Column("sequence", sa.BigInteger(), nullable=False),
        sa.Column("release", sa.LargeBinary()),
        sa.PrimaryKeyConstraint("device_id", name=op.f("pk_tuning_upgrades")),
    )
