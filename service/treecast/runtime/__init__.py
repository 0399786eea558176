"""What every long-running process needs: addresses, certificates, health, metrics, logs. Internal.

Each `field` names a setting, such as `metrics_listen`. Errors spell it as its flag.
"""


def flag_of(field: str) -> str:
    """The command-line flag of a setting."""
    return "--" + field.replace("_", "-")
