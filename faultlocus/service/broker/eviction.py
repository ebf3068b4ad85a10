"""Whether Redis may throw our keys away when its memory is full. That loses faults without any error."""

from dataclasses import dataclass

from faultlocus.service.broker.connection import Broker, RefusedError


@dataclass(frozen=True)
class Eviction:
    policy: str
    evicted_keys: int

    @property
    def alarm(self) -> str:
        so_far = f", and has evicted {self.evicted_keys} so far" if self.evicted_keys else ""
        return (
            f"Redis may evict keys (maxmemory-policy {self.policy}){so_far}. Eviction loses faults: "
            "set maxmemory-policy to noeviction."
        )


async def eviction_of(broker: Broker) -> Eviction | None:
    try:
        info = await broker.info("memory", "stats")
    except RefusedError:  # a hosted server may forbid INFO
        return None
    policy = info.get("maxmemory_policy", "noeviction")
    if policy == "noeviction" or info.get("maxmemory", "0") == "0":
        return None
    return Eviction(policy, int(info.get("evicted_keys", 0)))
