"""Network states in Redis: a short history of what SCADA told, and what the digital channels last showed."""

import json
from collections.abc import Mapping, Sequence

from faultlocus.network_state import NetworkState
from faultlocus.service.broker.connection import Broker, Script, key

HISTORY_LENGTH = 100  # changes; a trigger that is catching up needs the state of its own moment

_TELL = Script(f"""
for k, told in ipairs(KEYS) do
    local last = redis.call('XREVRANGE', told, '+', '-', 'COUNT', 1)[1]
    if not last or last[2][2] ~= ARGV[k] then
        redis.call('XADD', told, 'MAXLEN', {HISTORY_LENGTH}, '*', 'state', ARGV[k])
    end
end
""")
_PRESENT = Script("""
local states = {}
for k = 1, #KEYS, 2 do
    local last = redis.call('XREVRANGE', KEYS[k], '+', '-', 'COUNT', 1)[1]
    states[#states + 1] = {last and last[2][2] or '', redis.call('GET', KEYS[k + 1]) or ''}
end
return states
""")


def told_key(site: str) -> str:
    return key("told", site)


def switches_key(site: str) -> str:
    return key("switches", site)


async def tell(broker: Broker, states: Mapping[str, NetworkState]) -> None:
    """Telling the same state again changes nothing."""
    await broker.run(_TELL, [told_key(site) for site in states], *(s.model_dump_json() for s in states.values()))


async def present(broker: Broker, sites: Sequence[str]) -> dict[str, NetworkState]:
    rows = await broker.run(_PRESENT, [name for site in sites for name in (told_key(site), switches_key(site))])
    return {site: combine(told, switches) for site, (told, switches) in zip(sites, rows, strict=True)}


def combine(told: bytes, switches: bytes) -> NetworkState:
    """The state from its two stored parts, either of which may be empty. A digital channel overrules SCADA."""
    state = NetworkState.model_validate_json(told or b"{}")
    measured: dict[str, bool] = json.loads(switches or b"{}")
    overruled = {name.lower() for name in measured}
    rest = {name: closed for name, closed in state.switches.items() if name.lower() not in overruled}
    return state.model_copy(update={"switches": rest | measured})
