"""`python -m treecast` is the `treecast` command."""

from treecast.cli import main

main(prog_name="treecast")
