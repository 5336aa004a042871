"""Version 1 of the alert service's tables."""

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "alert_audit",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("at", sa.Double(), nullable=False),
        sa.Column("actor", sa.String(), nullable=False),
        sa.Column("action", sa.String(), nullable=False),
        sa.Column("patient_id", sa.String(), nullable=True),
        sa.Column("detail", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_alert_audit")),
    )
    op.create_index(op.f("ix_alert_audit_at"), "alert_audit", ["at"], unique=False)
    op.create_index(op.f("ix_alert_audit_patient_id"), "alert_audit", ["patient_id"], unique=False)
    op.create_table(
        "alert_listening",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("since", sa.Double(), nullable=False),
        sa.Column("until", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_alert_listening")),
    )
    op.create_table(
        "alert_patients",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("name", sa.String(), nullable=False),
        sa.Column("care_plan", sa.String(), nullable=False),
        sa.Column("prolonged_seconds", sa.Double(), nullable=False),
        sa.Column("cluster_count", sa.Integer(), nullable=False),
        sa.Column("cluster_seconds", sa.Double(), nullable=False),
        sa.Column("repeat_seconds", sa.Double(), nullable=False),
        sa.Column("technical_alarms", sa.Boolean(), nullable=False),
        sa.Column("paused_until", sa.Double(), nullable=False),
        sa.Column("paused_by", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_alert_patients")),
    )
    op.create_table(
        "alert_people",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("login", sa.String(), nullable=False),
        sa.Column("name", sa.String(), nullable=False),
        sa.Column("role", sa.String(length=32), nullable=False),
        sa.Column("time_zone", sa.String(), nullable=False),
        sa.Column("password_hash", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_alert_people")),
        sa.UniqueConstraint("login", name=op.f("uq_alert_people_login")),
    )
    op.create_table(
        "alert_tuning_calls",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("patient_id", sa.String(), nullable=False),
        sa.Column("method", sa.String(), nullable=False),
        sa.Column("request", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_alert_tuning_calls")),
    )
    op.create_table(
        "alert_alerts",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("patient_id", sa.String(), nullable=False),
        sa.Column("device_id", sa.String(), nullable=True),
        sa.Column("event_id", sa.String(), nullable=True),
        sa.Column("kind", sa.String(length=32), nullable=False),
        sa.Column("level", sa.String(length=32), nullable=False),
        sa.Column("cause", sa.String(), nullable=False),
        sa.Column("started_at", sa.Double(), nullable=False),
        sa.Column("received_at", sa.Double(), nullable=False),
        sa.Column("late_seconds", sa.Double(), nullable=False),
        sa.Column("ended_at", sa.Double(), nullable=True),
        sa.Column("duration_seconds", sa.Double(), nullable=False),
        sa.Column("earlier_seconds", sa.Double(), nullable=False),
        sa.Column("interrupted", sa.Boolean(), nullable=False),
        sa.Column("manual", sa.Boolean(), nullable=False),
        sa.Column("source", sa.String(), nullable=False),
        sa.Column("stream_seconds", sa.Double(), nullable=False),
        sa.Column("channels", sa.String(), nullable=False),
        sa.Column("profile_version", sa.BigInteger(), nullable=False),
        sa.Column("unanswered", sa.Boolean(), nullable=False),
        sa.Column("answered_at", sa.Double(), nullable=True),
        sa.Column("answered_by", sa.String(), nullable=False),
        sa.Column("verdict", sa.String(length=32), nullable=True),
        sa.Column("verdict_by", sa.String(), nullable=False),
        sa.Column("onset_offset_seconds", sa.Double(), nullable=True),
        sa.Column("true_duration_seconds", sa.Double(), nullable=True),
        sa.Column("round_started_at", sa.Double(), nullable=False),
        sa.Column("covered_seconds", sa.Double(), nullable=False),
        sa.Column("step_at", sa.Double(), nullable=True),
        sa.Column("prolonged_at", sa.Double(), nullable=True),
        sa.Column("clear_at", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["patient_id"],
            ["alert_patients.id"],
            name=op.f("fk_alert_alerts_patient_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_alert_alerts")),
        sa.UniqueConstraint("device_id", "event_id", name=op.f("uq_alert_alerts_device_id")),
    )
    op.create_index(op.f("ix_alert_alerts_clear_at"), "alert_alerts", ["clear_at"], unique=False)
    op.create_index(
        op.f("ix_alert_alerts_patient_id"), "alert_alerts", ["patient_id"], unique=False
    )
    op.create_index(
        op.f("ix_alert_alerts_prolonged_at"), "alert_alerts", ["prolonged_at"], unique=False
    )
    op.create_index(
        op.f("ix_alert_alerts_started_at"), "alert_alerts", ["started_at"], unique=False
    )
    op.create_index(op.f("ix_alert_alerts_step_at"), "alert_alerts", ["step_at"], unique=False)
    op.create_index(
        op.f("ix_alert_alerts_unanswered"), "alert_alerts", ["unanswered"], unique=False
    )
    op.create_table(
        "alert_channels",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("person_id", sa.String(), nullable=False),
        sa.Column("url", sa.String(), nullable=False),
        sa.Column("label", sa.String(), nullable=False),
        sa.ForeignKeyConstraint(
            ["person_id"],
            ["alert_people.id"],
            name=op.f("fk_alert_channels_person_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_alert_channels")),
    )
    op.create_index(
        op.f("ix_alert_channels_person_id"), "alert_channels", ["person_id"], unique=False
    )
    op.create_table(
        "alert_devices",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("patient_id", sa.String(), nullable=False),
        sa.Column("revoked", sa.Boolean(), nullable=False),
        sa.Column("last_seen_at", sa.Double(), nullable=True),
        sa.Column("clock_behind_seconds", sa.Double(), nullable=False),
        sa.Column("status", sa.LargeBinary(), nullable=False),
        sa.Column("silent_at", sa.Double(), nullable=True),
        sa.Column("faults", sa.String(), nullable=False),
        sa.ForeignKeyConstraint(
            ["patient_id"],
            ["alert_patients.id"],
            name=op.f("fk_alert_devices_patient_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_alert_devices")),
    )
    op.create_index(
        op.f("ix_alert_devices_patient_id"), "alert_devices", ["patient_id"], unique=False
    )
    op.create_index(
        op.f("ix_alert_devices_silent_at"), "alert_devices", ["silent_at"], unique=False
    )
    op.create_table(
        "alert_logins",
        sa.Column("token_hash", sa.String(), nullable=False),
        sa.Column("person_id", sa.String(), nullable=False),
        sa.Column("expires_at", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["person_id"],
            ["alert_people.id"],
            name=op.f("fk_alert_logins_person_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("token_hash", name=op.f("pk_alert_logins")),
    )
    op.create_index(op.f("ix_alert_logins_person_id"), "alert_logins", ["person_id"], unique=False)
    op.create_table(
        "alert_attempts",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("alert_id", sa.String(), nullable=False),
        sa.Column("at", sa.Double(), nullable=False),
        sa.Column("person", sa.String(), nullable=False),
        sa.Column("channel", sa.String(), nullable=False),
        sa.Column("purpose", sa.String(length=32), nullable=False),
        sa.Column("error", sa.String(), nullable=False),
        sa.ForeignKeyConstraint(
            ["alert_id"],
            ["alert_alerts.id"],
            name=op.f("fk_alert_attempts_alert_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_alert_attempts")),
    )
    op.create_index(
        op.f("ix_alert_attempts_alert_id"), "alert_attempts", ["alert_id"], unique=False
    )
    op.create_table(
        "alert_deliveries",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("alert_id", sa.String(), nullable=False),
        sa.Column("channel_id", sa.Integer(), nullable=False),
        sa.Column("purpose", sa.String(length=32), nullable=False),
        sa.Column("ordered_at", sa.Double(), nullable=False),
        sa.Column("due_at", sa.Double(), nullable=True),
        sa.Column("leased_until", sa.Double(), nullable=False),
        sa.Column("failures", sa.Integer(), nullable=False),
        sa.Column("sent_at", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["alert_id"],
            ["alert_alerts.id"],
            name=op.f("fk_alert_deliveries_alert_id"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["channel_id"],
            ["alert_channels.id"],
            name=op.f("fk_alert_deliveries_channel_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_alert_deliveries")),
    )
    op.create_index(
        op.f("ix_alert_deliveries_alert_id"), "alert_deliveries", ["alert_id"], unique=False
    )
    op.create_index(
        op.f("ix_alert_deliveries_channel_id"), "alert_deliveries", ["channel_id"], unique=False
    )
    op.create_index(
        op.f("ix_alert_deliveries_due_at"), "alert_deliveries", ["due_at"], unique=False
    )
    op.create_table(
        "alert_steps",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("patient_id", sa.String(), nullable=False),
        sa.Column("person_id", sa.String(), nullable=False),
        sa.Column("channel_id", sa.Integer(), nullable=True),
        sa.Column("delay_seconds", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["channel_id"],
            ["alert_channels.id"],
            name=op.f("fk_alert_steps_channel_id"),
            ondelete="SET NULL",
        ),
        sa.ForeignKeyConstraint(
            ["patient_id"],
            ["alert_patients.id"],
            name=op.f("fk_alert_steps_patient_id"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["person_id"],
            ["alert_people.id"],
            name=op.f("fk_alert_steps_person_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_alert_steps")),
    )
    op.create_index(op.f("ix_alert_steps_patient_id"), "alert_steps", ["patient_id"], unique=False)
    op.create_index(op.f("ix_alert_steps_person_id"), "alert_steps", ["person_id"], unique=False)
