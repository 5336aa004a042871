"""Version 8: who is on duty, medicines, languages and voice calls."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "8"
down_revision = "7"


def upgrade() -> None:
    _add_duty()
    _add_phones()
    _add_languages()


def _add_duty() -> None:
    op.add_column("alert_steps", sa.Column("shift", sa.JSON()))
    op.add_column(
        "alert_patients", sa.Column("swaps", sa.JSON(), nullable=False, server_default="[]")
    )
    op.add_column("alert_patients", sa.Column("duty_at", sa.Double()))
    op.create_index("ix_alert_patients_duty_at", "alert_patients", ["duty_at"])
    _add_medicines()


def _add_medicines() -> None:
    for column in (
        sa.Column("rescue_medicine", sa.String(), nullable=False, server_default=""),
        sa.Column("dosed_at", sa.Double(), nullable=False, server_default="0"),
    ):
        op.add_column("alert_patients", column)
    _create("alert_doses", "seizure_id", "alert_alerts", at=sa.Double(), what=sa.String())
    change = {"name": sa.String(), "dose": sa.String()}
    _create("alert_medicine_changes", "patient_id", "alert_patients", day=sa.Date(), **change)


def _create(table: str, owner: str, owners: str, **columns: sa.types.TypeEngine[Any]) -> None:
    op.create_table(
        table,
        sa.Column("id", sa.String(), nullable=False),
        sa.Column(owner, sa.String(), nullable=False, index=True),
        sa.Column("noted_by", sa.String(), nullable=False),
        *(sa.Column(name, kind, nullable=False) for name, kind in columns.items()),
        sa.PrimaryKeyConstraint("id", name=f"pk_{table}"),
        sa.ForeignKeyConstraint(
            [owner], [f"{owners}.id"], name=f"fk_{table}_{owner}", ondelete="CASCADE"
        ),
    )


def _add_phones() -> None:
    for column in (
        sa.Column("heard_at", sa.Double()),
        sa.Column("phone_kind", sa.String(), nullable=False, server_default=""),
        sa.Column("has_stop_topic", sa.Boolean(), nullable=False, server_default=sa.false()),
        sa.Column("rung_at", sa.Double()),
    ):
        op.add_column("alert_channels", column)
    parts = sa.Column("parts", sa.Integer(), nullable=False, server_default="1")
    op.add_column("alert_attempts", parts)
    op.create_table(
        "alert_calls",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("delivery_id", sa.Integer(), nullable=False, index=True),
        sa.Column("is_for_many", sa.Boolean(), nullable=False),
        sa.Column("made_at", sa.Double(), nullable=False),
        sa.Column("speech", sa.JSON(), nullable=False),
        sa.Column("sid", sa.String(), nullable=False),
        sa.Column("is_over", sa.Boolean(), nullable=False),
        sa.Column("is_answered", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_alert_calls"),
        sa.ForeignKeyConstraint(
            ["delivery_id"],
            ["alert_deliveries.id"],
            name="fk_alert_calls_delivery_id",
            ondelete="CASCADE",
        ),
    )


def _add_languages() -> None:
    language = sa.Column("language", sa.String(), nullable=False, server_default="en")
    op.add_column("alert_people", language)
