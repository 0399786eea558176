"""The tables. A change here needs a migration in `migrations/versions`.

Times are seconds since the Unix epoch. Payloads are serialized `treecast.v1` messages, and the
columns beside them are what statements, or an operator's own queries, need to see.
"""

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    String,
    Table,
    UniqueConstraint,
)

metadata = MetaData(
    naming_convention={
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "pk": "pk_%(table_name)s",
    }
)

# Listings come in one order on both databases, whatever the locale.
_ID = String(63).with_variant(String(63, collation="C"), "postgresql")

_HEAD = ("repaired_revision", "version", "sequence")

# Keyed by content, so that any replica may cache a graph for ever. A row with a base is a patch to
# that graph, and `patch_room` is how many more bytes of patches may follow before a whole copy.
graphs = Table(
    "graphs",
    metadata,
    Column("digest", String(64), primary_key=True),
    Column("content", LargeBinary, nullable=False),
    Column("base_digest", String(64), index=True),
    Column("patch_room", BigInteger),
)

# Whoever changes a topology or any of its groups locks this row. See `plans.Head`.
topologies = Table(
    "topologies",
    metadata,
    Column("id", _ID, primary_key=True),
    Column("revision", BigInteger, nullable=False),
    Column("uid", String(32), nullable=False, server_default=""),
    *(Column(name, BigInteger, nullable=False, server_default="0") for name in _HEAD),
    Column("busiest_links", JSON),
    Column("mark", String(16), nullable=False, server_default=""),
)

# The heads that each topology's plan has had. Their marks tell one history from another.
plan_commits = Table(
    "plan_commits",
    metadata,
    Column("topology_id", ForeignKey("topologies.id", ondelete="CASCADE"), primary_key=True),
    Column("sequence", BigInteger, primary_key=True),
    Column("version", BigInteger, primary_key=True),
    Column("mark", String(16), nullable=False),
    Column("create_time", Double, nullable=False),
)

topology_revisions = Table(
    "topology_revisions",
    metadata,
    Column("topology_id", ForeignKey("topologies.id", ondelete="CASCADE"), primary_key=True),
    Column("revision", BigInteger, primary_key=True),
    Column("digest", ForeignKey("graphs.digest"), nullable=False, index=True),
    Column("etag", String(64), nullable=False),
    Column("create_time", Double, nullable=False),
    Column("payload", LargeBinary, nullable=False),
)

# IDs sort by time. A run outlives its topology, so it holds on to the graph alone.
# Its figures are zero unless it has succeeded.
runs = Table(
    "runs",
    metadata,
    Column("id", _ID, primary_key=True),
    Column("topology_id", _ID),
    Column("digest", ForeignKey("graphs.digest"), nullable=False, index=True),
    Column("algorithm", String(63), nullable=False),
    Column("state", String(16), nullable=False),
    Column("cost", Double, nullable=False),
    Column("rounds", BigInteger, nullable=False),
    Column("messages", BigInteger, nullable=False),
    Column("phases", JSON, nullable=False),
    Column("create_time", Double, nullable=False),
    Column("end_time", Double, index=True),
    Column("summary", LargeBinary, nullable=False),
    Column("payload", LargeBinary, nullable=False),
    Index(None, "topology_id", "id"),
)

open_runs = Table(
    "open_runs",
    metadata,
    Column("run_id", ForeignKey("runs.id", ondelete="CASCADE"), primary_key=True),
    Column("submit_time", Double, nullable=False),
    Column("attempt", Integer, nullable=False),
    Column("lost_attempts", Integer, nullable=False),
    Column("running", Boolean, nullable=False),
    Column("request", LargeBinary, nullable=False),
)

# The first half is what users asked for; the second is how far the tree has followed.
groups = Table(
    "groups",
    metadata,
    Column("id", _ID, primary_key=True),
    Column("uid", String(32), nullable=False),
    Column("topology_id", ForeignKey("topologies.id"), nullable=False),
    Column("address", String(45), nullable=False),
    Column("source_address", String(45), nullable=False),
    Column("switch_group_id", Integer, nullable=False, unique=True),
    Column("generation", BigInteger, nullable=False),
    Column("receiver_count", Integer, nullable=False),
    Column("payload", LargeBinary, nullable=False),
    Column("pending_since", Double),
    Column("planned_generation", BigInteger, nullable=False),
    Column("planned_topology_revision", BigInteger, nullable=False),
    Column("revision", BigInteger, nullable=False),
    Column("cost", Double, nullable=False),
    Column("unreachable_count", Integer, nullable=False),
    Column("status", LargeBinary, nullable=False),
    Column("affected_revision", BigInteger, nullable=False, server_default="0"),
    Column("version", BigInteger, nullable=False, server_default="0"),
    Column("earlier_uses", Integer, nullable=False, server_default="0"),
    Column("backup_address", String(45), nullable=False, server_default=""),
    Column("backup_switch_group_id", Integer, nullable=False, server_default="0", index=True),
    Column("unprotected_count", Integer, nullable=False, server_default="0"),
    Column("waiting_count", Integer, nullable=False, server_default="0"),
    Index(None, "topology_id", "version"),
    Index(None, "topology_id", "backup_address"),
    UniqueConstraint("topology_id", "address", "source_address"),
)

# Attempts at a group's run that failed or lost their process, while it had made this progress.
lost_group_runs = Table(
    "lost_group_runs",
    metadata,
    Column("group_id", ForeignKey("groups.id", ondelete="CASCADE"), primary_key=True),
    Column("progress", BigInteger, nullable=False),
    Column("attempts", Integer, nullable=False),
)

# These outlive their group, so that a watcher can still learn what to take off the switches.
# With a `base_revision`, the payload is Zstandard with that revision's payload as its dictionary.
group_revisions = Table(
    "group_revisions",
    metadata,
    Column("group_id", _ID, primary_key=True),
    Column("revision", BigInteger, primary_key=True),
    Column("run_id", _ID, index=True),
    Column("topology_id", _ID, nullable=False),
    Column("topology_revision", BigInteger, nullable=False),
    Column("create_time", Double, nullable=False),
    Column("payload", LargeBinary, nullable=False),
    Column("sequence", BigInteger),
    Column("base_revision", BigInteger),
    Index(None, "topology_id", "topology_revision"),
    Index(None, "topology_id", "sequence"),
)

# How many groups have had a pair of addresses, on any topology. Retention sets `unused_since`.
address_uses = Table(
    "address_uses",
    metadata,
    Column("address", String(45), primary_key=True),
    Column("source_address", String(45), primary_key=True),
    Column("uses", BigInteger, nullable=False),
    Column("unused_since", Double),
)

counters = Table(
    "counters",
    metadata,
    Column("name", String(63), primary_key=True),
    Column("value", BigInteger, nullable=False),
)

receipts = Table(
    "receipts",
    metadata,
    Column("request_id", String(128), primary_key=True),
    Column("fingerprint", String(64), nullable=False),
    Column("resource", String(128), nullable=False),
    Column("create_time", Double, nullable=False),
)
