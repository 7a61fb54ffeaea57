"""The ways in which a Redis could lose a bill that it has confirmed, or stop taking them."""

from typing import Any

_NEARLY_FULL = 0.9


def risks_of(facts: dict[str, Any]) -> list[str]:
    """Each goes after the server's name in a sentence. The facts are its INFO and some of its settings."""
    risks = (_disk_risk(facts), _eviction_risk(facts), _memory_risk(facts), _replica_risk(facts))
    return [risk for risk in risks if risk]


def _disk_risk(facts: dict[str, Any]) -> str | None:
    remedy = "Set appendonly yes and appendfsync always."
    if facts.get("aof_enabled") == 0:
        if facts.get("save"):
            return f"has no append-only file: a crash loses the bills since its last snapshot. {remedy}"
        return (
            f"keeps nothing on disk: if it restarts, all spend is forgotten and budgets start again. {remedy}"
        )
    if "appendfsync" not in facts:
        return f"does not say how it writes to disk, so a crash may lose the latest bills. {remedy}"
    if facts["appendfsync"] != "always":
        return f"has appendfsync {facts['appendfsync']}: a crash can lose the latest bills. Set it to always."
    if facts.get("no-appendfsync-on-rewrite") == "yes":
        return "has no-appendfsync-on-rewrite yes: a power cut can lose the latest bills. Set it to no."
    return None


def _eviction_risk(facts: dict[str, Any]) -> str | None:
    policy = facts.get("maxmemory_policy", "noeviction")
    if policy == "noeviction" or not facts.get("maxmemory"):
        return None
    return f"has maxmemory-policy {policy}: when full, it forgets bills or spend. Set it to noeviction."


def _memory_risk(facts: dict[str, Any]) -> str | None:
    if not facts.get("maxmemory"):
        return None
    share = (facts["used_memory"] - facts.get("mem_not_counted_for_evict", 0)) / facts["maxmemory"]
    if share < _NEARLY_FULL:
        return None
    if share >= 1:
        return "is full: it takes no bills, and bidding stops. Raise its maxmemory."
    return f"uses {share:.0%} of its maxmemory. When full it takes no bills, and bidding stops. Raise it."


def _replica_risk(facts: dict[str, Any]) -> str | None:
    if facts.get("role") == "slave":
        return "is a replica: it may be behind, and takes no bills. [server] store must lead to the primary."
    if not facts.get("tells_role") and facts.get("connected_slaves") != 0:
        return "refuses ROLE, so bills do not wait for a replica, and a failover may lose some. Allow it."
    return None
