// The top bar: where one is, and whether the page is live.

import { send } from "./api.js";
import { badge, button, fill, h, select } from "./dom.js";
import { clock, timeZone } from "./format.js";
import { askOperatorName, operatorName } from "./operator.js";
import { links } from "./routes.js";
import { canOperate, store, summaryOf } from "./store.js";

const LINK_STATES = {
  connecting: ["normal", "Connecting"],
  live: ["normal", "Live"],
  lost: ["warning", "Not connected"],
};

let lastSite = null;

export function showBar() {
  const { route, sites, session } = store;
  const site = [route.site, route.filters?.site, lastSite].find(summaryOf) ?? sites[0].site;
  lastSite = site;
  const tab = (label, href, ...views) => h("a", { href, "aria-current": views.includes(route.view) && "page" }, label);
  const recurring = summaryOf(site).recurring_places;
  const many = sites.length > 1;
  const goToSite = ({ target }) => {
    location.hash = (["measurements", "health", "recurring"].includes(route.view) ? links[route.view] : links.feeder)(
      target.value,
    );
  };
  fill(
    document.getElementById("navigation"),
    many && h("nav", { "aria-label": "All sites" }, tab("Overview", links.overview(), "overview")),
    many
      ? select(
          { "aria-label": "Site", onchange: goToSite },
          sites.map((each) => [each.site, each.site]),
          site,
        )
      : h("strong.site", site),
    h(
      "nav",
      { "aria-label": "Views" },
      tab("Feeder", links.feeder(site), "feeder"),
      tab("Events", links.events(), "events", "event"),
      tab(recurring ? badge("warning", "Recurring") : "Recurring", links.recurring(site), "recurring"),
      tab("Measurements", links.measurements(site), "measurements"),
      tab("Health", links.health(site), "health"),
    ),
  );
  fill(
    document.getElementById("standing"),
    session.demo && h("span.tag", "Simulated"),
    !canOperate() && h("span.tag", "Read only"),
    badge(...LINK_STATES[store.link]),
    h("time.clock", `${clock(Date.now())} ${timeZone()}`),
    canOperate() &&
      button(operatorName() ?? "Your name", askName, { class: "plain operator", title: "Who is at this desk" }),
    session.login_required && button("Sign out", signOut, { class: "plain", title: `Signed in as ${session.name}` }),
  );
  document.body.dataset.link = store.link;
}

function askName() {
  askOperatorName();
  showBar();
}

async function signOut() {
  try {
    await send("DELETE", "session");
    location.reload();
  } catch (error) {
    alert(`You are still signed in. ${error.message}`);
  }
}
