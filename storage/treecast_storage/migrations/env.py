"""Alembic's entry point. `versions.upgrade` supplies the connection and its transaction."""

from alembic import context

from treecast_storage.schema import metadata

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=metadata,
    render_as_batch=True,  # SQLite can alter little in place.
)
context.run_migrations()
