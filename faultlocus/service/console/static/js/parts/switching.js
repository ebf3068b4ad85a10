// Recording the position of one switch, so that faults are located on the network as it stands.

import { path, send } from "../api.js";
import { statusOf } from "../condition.js";
import { button, h } from "../dom.js";
import { busName, deviceName } from "../format.js";
import { canOperate } from "../store.js";
import { attempt, outcome } from "./action.js";

/** The map's offer for the devices on a picked line. `done` is called after a change. */
export function switchControls(site, line, done) {
  const measured = Object.keys(statusOf(site)?.switches ?? {}).map((name) => name.toLowerCase());
  const result = outcome();
  const row = (device) => {
    const isMeasured = [device.name, device.element].some((name) => measured.includes(name.toLowerCase()));
    const record = () => send("PATCH", path`sites/${site}/state`, { switches: { [device.name]: !device.closed } });
    return h(
      "div.actions.switch",
      h("span", h("strong", deviceName(device.name)), ` at bus ${busName(device.bus)}`),
      isMeasured
        ? h("span.quiet", "A PMU reports its position.")
        : canOperate() &&
            button(device.closed ? "Record as open" : "Record as closed", () =>
              attempt(result, () => record().then(done)),
            ),
    );
  };
  const hint = canOperate() && h("small.quiet", "This only tells faultlocus the position. It operates nothing.");
  return line.devices.length > 0 && [line.devices.map(row), hint, result];
}
