"""Create the first tables."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_ID = sa.String(63).with_variant(sa.String(63, collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "counters",
        sa.Column("name", sa.String(63), nullable=False),
        sa.Column("value", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_counters"),
    )
    op.create_table(
        "graphs",
        sa.Column("digest", sa.String(64), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("digest", name="pk_graphs"),
    )
    op.create_table(
        "group_revisions",
        sa.Column("group_id", _ID, nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("run_id", _ID, nullable=True),
        sa.Column("topology_id", _ID, nullable=False),
        sa.Column("topology_revision", sa.BigInteger(), nullable=False),
        sa.Column("create_time", sa.Double(), nullable=False),
        sa.Column("payload", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("group_id", "revision", name="pk_group_revisions"),
    )
    op.create_index("ix_group_revisions_run_id", "group_revisions", ["run_id"])
    op.create_index(
        "ix_group_revisions_topology_id_topology_revision",
        "group_revisions",
        ["topology_id", "topology_revision"],
    )
    op.create_table(
        "receipts",
        sa.Column("request_id", sa.String(128), nullable=False),
        sa.Column("fingerprint", sa.String(64), nullable=False),
        sa.Column("resource", sa.String(128), nullable=False),
        sa.Column("create_time", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("request_id", name="pk_receipts"),
    )
    op.create_table(
        "topologies",
        sa.Column("id", _ID, nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_topologies"),
    )
    op.create_table(
        "groups",
        sa.Column("id", _ID, nullable=False),
        sa.Column("uid", sa.String(32), nullable=False),
        sa.Column("topology_id", _ID, nullable=False),
        sa.Column("address", sa.String(45), nullable=False),
        sa.Column("source_address", sa.String(45), nullable=False),
        sa.Column("switch_group_id", sa.Integer(), nullable=False),
        sa.Column("generation", sa.BigInteger(), nullable=False),
        sa.Column("receiver_count", sa.Integer(), nullable=False),
        sa.Column("payload", sa.LargeBinary(), nullable=False),
        sa.Column("pending_since", sa.Double(), nullable=True),
        sa.Column("planned_generation", sa.BigInteger(), nullable=False),
        sa.Column("planned_topology_revision", sa.BigInteger(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("cost", sa.Double(), nullable=False),
        sa.Column("unreachable_count", sa.Integer(), nullable=False),
        sa.Column("status", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["topology_id"], ["topologies.id"], name="fk_groups_topology_id"),
        sa.PrimaryKeyConstraint("id", name="pk_groups"),
        sa.UniqueConstraint("switch_group_id", name="uq_groups_switch_group_id"),
        sa.UniqueConstraint(
            "topology_id",
            "address",
            "source_address",
            name="uq_groups_topology_id_address_source_address",
        ),
    )
    op.create_table(
        "runs",
        sa.Column("id", _ID, nullable=False),
        sa.Column("topology_id", _ID, nullable=True),
        sa.Column("digest", sa.String(64), nullable=False),
        sa.Column("algorithm", sa.String(63), nullable=False),
        sa.Column("state", sa.String(16), nullable=False),
        sa.Column("cost", sa.Double(), nullable=False),
        sa.Column("rounds", sa.BigInteger(), nullable=False),
        sa.Column("messages", sa.BigInteger(), nullable=False),
        sa.Column("phases", sa.JSON(), nullable=False),
        sa.Column("create_time", sa.Double(), nullable=False),
        sa.Column("end_time", sa.Double(), nullable=True),
        sa.Column("summary", sa.LargeBinary(), nullable=False),
        sa.Column("payload", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["digest"], ["graphs.digest"], name="fk_runs_digest"),
        sa.PrimaryKeyConstraint("id", name="pk_runs"),
    )
    op.create_index("ix_runs_digest", "runs", ["digest"])
    op.create_index("ix_runs_topology_id_id", "runs", ["topology_id", "id"])
    op.create_index("ix_runs_end_time", "runs", ["end_time"])
    op.create_table(
        "open_runs",
        sa.Column("run_id", _ID, nullable=False),
        sa.Column("submit_time", sa.Double(), nullable=False),
        sa.Column("attempt", sa.Integer(), nullable=False),
        sa.Column("lost_attempts", sa.Integer(), nullable=False),
        sa.Column("running", sa.Boolean(), nullable=False),
        sa.Column("request", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["run_id"], ["runs.id"], name="fk_open_runs_run_id", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("run_id", name="pk_open_runs"),
    )
    op.create_table(
        "topology_revisions",
        sa.Column("topology_id", _ID, nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("digest", sa.String(64), nullable=False),
        sa.Column("etag", sa.String(64), nullable=False),
        sa.Column("create_time", sa.Double(), nullable=False),
        sa.Column("payload", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["digest"], ["graphs.digest"], name="fk_topology_revisions_digest"),
        sa.ForeignKeyConstraint(
            ["topology_id"],
            ["topologies.id"],
            name="fk_topology_revisions_topology_id",
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("topology_id", "revision", name="pk_topology_revisions"),
    )
    op.create_index("ix_topology_revisions_digest", "topology_revisions", ["digest"])
    op.execute("INSERT INTO counters (name, value) VALUES ('switch_group_id', 0)")
    op.execute("INSERT INTO counters (name, value) VALUES ('submitted_runs', 0)")
