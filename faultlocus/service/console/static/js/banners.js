// What must be seen from every view: a lost link, a blind site, the service's alarms and faults that wait.

import { fill, h } from "./dom.js";
import { age, clock, count, moment } from "./format.js";
import { incidentOf } from "./parts/acknowledge.js";
import { links } from "./routes.js";
import { store } from "./store.js";

const MAX_NAMED_SITES = 5;

export function showBanners() {
  const waiting = store.sites.reduce((sum, site) => sum + site.unacknowledged, 0);
  const isLost = store.link === "lost";
  fill(document.getElementById("banners"), isLost ? lostLink() : troubles(), waitingFaults(waiting));

  const newest = store.waiting[0];
  const spoken = newest ? `Fault at ${newest.site}: ${newest.explanation.sentence}` : "";
  fill(document.getElementById("announcer"), isLost ? "Connection lost." : spoken);
  document.title = [isLost && "Not connected", waiting && count(waiting, "fault"), "faultlocus"]
    .filter(Boolean)
    .join(" · ");
}

const banner = (level, title, text, ...actions) => h(`p.banner.${level}`, h("strong", title), h("span", text), actions);

function lostLink() {
  const since = store.heardAt ? `Last heard at ${clock(store.heardAt)}, ${age(store.heardAt)}. ` : "";
  return banner("lost", "Connection lost", `${since}New faults will not appear here until it is back. Reconnecting…`);
}

function troubles() {
  const blind = (store.status?.sites ?? []).filter((site) => site.blind).map((site) => site.site);
  const named = blind.length > MAX_NAMED_SITES ? count(blind.length, "site") : blind.join(", ");
  const [failure] = store.failures.values();
  return [
    failure && banner("warning", "This page may be out of date", `${failure} Trying again…`),
    blind.length > 0 &&
      banner(
        "warning",
        "No usable data",
        `Faults at ${named} cannot be detected.`,
        h("a", { href: links.health(blind[0]) }, "See why"),
      ),
    store.status?.alarms.length > 0 && banner("warning", "Service alarm", store.status.alarms.join(" · ")),
  ];
}

/** The newest unacknowledged fault that the view does not show already. */
function waitingFaults(waiting) {
  const others = store.waiting.filter((event) => incidentOf(event) !== store.route.incident);
  if (!others.length) return null;
  const [event] = others;
  const isShowingOne = others.length < store.waiting.length;
  const number = Math.max(waiting - Number(isShowingOne), 1);
  // Beside a newer fault that fills the screen, an older one's sentence would only confuse.
  const isBehind = store.route.view === "feeder" && store.waiting[0] !== event;
  const all = h("a", { href: links.events({ kind: "fault", acknowledged: false }) }, "List");
  if (isBehind) return banner("reminder", `${count(number, "earlier fault")} not acknowledged`, "", all);
  return banner(
    "alarm",
    `${count(number, isShowingOne ? "other fault" : "fault")} not acknowledged`,
    `${moment(event.time)} · ${event.site} · ${event.explanation.sentence}`,
    h("a", { href: links.event(event.id) }, "Show"),
    number > 1 && all,
  );
}
