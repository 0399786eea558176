"""Mark each commit to a plan, and let retention see how long addresses have been unused.

All that came before gets the empty mark, so the resume tokens of schema 0002 stay good.
"""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_GUARDED = {
    "graphs": ("INSERT", "DELETE"),
    "topology_revisions": ("INSERT",),
    "groups": ("INSERT", "UPDATE", "DELETE"),
    "group_revisions": ("INSERT", "DELETE"),
    "runs": ("INSERT",),
    "open_runs": ("UPDATE",),
}
_REFUSAL = """
CREATE OR REPLACE FUNCTION refuse_older_writers() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    IF current_setting('treecast.writer', true) IS DISTINCT FROM 'treecast_0003' THEN
        RAISE 'this database has been upgraded, and an older Treecast may not write to it';
    END IF;
    RETURN NULL;
END $$
"""


def upgrade() -> None:
    _refuse_older_writers()
    op.add_column("topologies", sa.Column("mark", sa.String(16), nullable=False, server_default=""))
    op.add_column("address_uses", sa.Column("unused_since", sa.Double()))
    topology_id = sa.String(63).with_variant(sa.String(63, collation="C"), "postgresql")
    op.create_table(
        "plan_commits",
        sa.Column("topology_id", topology_id, nullable=False),
        sa.Column("sequence", sa.BigInteger(), nullable=False),
        sa.Column("version", sa.BigInteger(), nullable=False),
        sa.Column("mark", sa.String(16), nullable=False),
        sa.Column("create_time", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("topology_id", "sequence", "version", name="pk_plan_commits"),
        sa.ForeignKeyConstraint(
            ["topology_id"],
            ["topologies.id"],
            name="fk_plan_commits_topology_id",
            ondelete="CASCADE",
        ),
    )
    op.execute("INSERT INTO plan_commits SELECT id, sequence, version, '', 0 FROM topologies")


def _refuse_older_writers() -> None:
    """This comes first: until then the triggers would refuse the migration's own writes."""
    if op.get_bind().dialect.name != "sqlite":
        op.execute(_REFUSAL)
        return
    for table, events in _GUARDED.items():
        for event in events:
            name = f"{table}_{event.lower()}"
            op.execute(f"DROP TRIGGER {name}")
            op.execute(
                f"CREATE TRIGGER {name} BEFORE {event} ON {table} "
                "BEGIN SELECT treecast_0003() WHERE 0; END"  # Naming an unknown function fails.
            )
