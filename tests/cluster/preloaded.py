"""What the processes of `forked` have loaded before they are forked."""

import gc

import sqlalchemy.dialects.postgresql.psycopg  # noqa: F401

import treecast.app.jobs.queued
import treecast.cli.serve
import treecast.cli.worker
import treecast.server.grpc_server
import treecast.server.worker  # noqa: F401
from treecast.app.runs.warming import warm_up
from treecast_storage import postgres, versions  # noqa: F401

warm_up(["dst"])
versions._scripts().get_current_head()
gc.freeze()
