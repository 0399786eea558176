"""A write's rule in words, for a table."""

from treecast.dataplane.rules import ANY_MULTICAST_MAC, Failover, Flow, InterfaceOf, Write


def render(write: Write, interface_of: InterfaceOf) -> dict[str, str]:
    """One line, with each port by its interface's name where it has one."""

    def port(number: int) -> str:
        return interface_of(write.node, number) or str(number)

    rule = write.rule
    if isinstance(rule, Flow):
        match = rule.match
        address = match.address
        if match.source_address:
            address = f"({match.source_address}, {address})"
        tag = f" on VLAN {match.vlan}" if match.vlan else ""
        if match.eth_dst not in ("", ANY_MULTICAST_MAC):
            tag += f" as {match.eth_dst}"
        if rule.output_port is not None:
            action = f"to port {port(rule.output_port)}"
        else:
            action = "dropped" if rule.drops else f"to group {rule.group_id}"
        text = f"flow {address}{tag} from port {port(match.in_port)} {action}"
    elif isinstance(rule, Failover):
        text = f"group {rule.group_id} to port {port(rule.port)}, "
        mark = f"as {rule.detour_eth_dst}" if rule.detour_eth_dst else f"on VLAN {rule.detour_vlan}"
        text += f"or else {port(rule.detour_port)} {mark}"
    else:
        text = f"group {rule.group_id} to ports {', '.join(map(port, rule.ports)) or 'none'}"
        text += "".join(f", group {one}" for one in rule.failover_ids)
    return {"text": text}
