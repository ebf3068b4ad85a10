"""Network states in Redis: a short history of what SCADA reported, and what the digital channels last showed."""

import json
from collections.abc import Mapping, Sequence

from faultlocus.network_state import NetworkState
from faultlocus.service.broker.connection import Broker, Script, key

HISTORY_LENGTH = 100  # changes; a trigger that is catching up needs the state of its own moment

_TELL = Script(f"""
for k, reported in ipairs(KEYS) do
    local last = redis.call('XREVRANGE', reported, '+', '-', 'COUNT', 1)[1]
    if not last or last[2][2] ~= ARGV[k] then
        redis.call('XADD', reported, 'MAXLEN', {HISTORY_LENGTH}, '*', 'state', ARGV[k])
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


def reported_key(site: str) -> str:
    return key("told", site)


def switches_key(site: str) -> str:
    return key("switches", site)


async def tell(broker: Broker, states: Mapping[str, NetworkState]) -> None:
    """Telling the same state again changes nothing."""
    await broker.run(_TELL, [reported_key(site) for site in states], *(s.model_dump_json() for s in states.values()))


async def present(broker: Broker, sites: Sequence[str]) -> dict[str, NetworkState]:
    rows = await broker.run(_PRESENT, [name for site in sites for name in (reported_key(site), switches_key(site))])
    return {site: combine(reported, switches) for site, (reported, switches) in zip(sites, rows, strict=True)}


def combine(reported: bytes, switches: bytes) -> NetworkState:
    """The state from its two stored parts, either of which may be empty. A digital channel overrules SCADA."""
    state = NetworkState.model_validate_json(reported or b"{}")
    measured: dict[str, bool] = json.loads(switches or b"{}")
    overruled = {name.lower() for name in measured}
    rest = {name: closed for name, closed in state.switches.items() if name.lower() not in overruled}
    return state.model_copy(update={"switches": rest | measured})
