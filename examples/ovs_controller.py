"""A controller that keeps one Treecast group installed on Open vSwitch bridges.

    python examples/ovs_controller.py GROUP [--server HOST:PORT] [--bridge 's{}']

It runs until the group is deleted. `treecast topologies links` shows how the ports must be wired.
"""

import argparse
import subprocess

import treecast


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("group")
    parser.add_argument("--server", default="127.0.0.1:50051")
    parser.add_argument("--bridge", default="{}", help="a bridge's name, with {} for the node ID")
    arguments = parser.parse_args()

    def ofctl(command: str, node: str, argument: str) -> None:
        bridge = arguments.bridge.replace("{}", node)
        subprocess.run(
            ["ovs-ofctl", "-O", "OpenFlow13", "--", command, bridge, argument], check=True
        )

    with treecast.Client(arguments.server) as client:
        # Clear what an earlier controller left. Deleting a group deletes the flows that use it.
        group = client.get_group(arguments.group)
        for node in client.read_graph(group.topology).nodes:
            ofctl("del-groups", node.id, f"group_id={group.switch_group_id}")

        installed = 0
        for revision in client.watch_group(group.name):
            for update in client.list_rule_updates(revision.name, from_revision=installed):
                ofctl(update.ovs_command, update.node, update.ovs_argument)
            installed = revision.revision
            print(f"installed {revision.name}", flush=True)


if __name__ == "__main__":
    main()
