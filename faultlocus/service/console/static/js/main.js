// Starts the console: signs in, opens the link and shows the view that the address names.

import { get } from "./api.js";
import { showBanners } from "./banners.js";
import { showBar } from "./bar.js";
import { h } from "./dom.js";
import { connect } from "./link.js";
import { currentRoute, links } from "./routes.js";
import { emit, follow, on, store, summaryOf, update } from "./store.js";
import { eventView } from "./views/event.js";
import { eventsView } from "./views/events.js";
import { feederView } from "./views/feeder.js";
import { healthView } from "./views/health.js";
import { loginView } from "./views/login.js";
import { measurementsView } from "./views/measurements.js";
import { overviewView } from "./views/overview.js";
import { recurringView } from "./views/recurring.js";

const VIEWS = {
  overview: overviewView,
  feeder: feederView,
  measurements: measurementsView,
  health: healthView,
  recurring: recurringView,
  events: eventsView,
  event: eventView,
};
const SUMMARIES_EVERY_MS = 3000;
// More than the shots of one incident, since the page may be showing the first.
const WAITING_ROWS = 8;
const START_AGAIN_MS = 2000;

const main = document.getElementById("view");
let leave = new AbortController();

function navigate() {
  let route = currentRoute();
  if (route.view === "overview" && store.sites.length === 1) route = { view: "feeder", site: store.sites[0].site };
  leave.abort();
  leave = new AbortController();
  // A view may add the `site` or the `incident` that it shows, for the bar and the banners.
  store.route = route;
  const view = (!route.site || summaryOf(route.site)) && VIEWS[route.view];
  main.replaceChildren(
    view
      ? view(route, leave.signal)
      : h("p.empty", "There is no such page or site. ", h("a", { href: links.overview() }, "Go to the start")),
  );
  main.scrollTop = 0;
  emit("change");
}

function keepCurrent() {
  const forever = new AbortController().signal;
  const concerns = (event) => event.kind === "fault";
  follow(forever, async () => update(await get("sites")), { concerns, everyMs: SUMMARIES_EVERY_MS });
  const waiting = () => get("events", { kind: "fault", acknowledged: false, order: "received", limit: WAITING_ROWS });
  follow(forever, async () => update({ waiting: (await waiting()).events }), { concerns });
  on("change", forever, showBar);
  on("change", forever, showBanners);
  // While the link is lost, no status arrives to move the clock and the ages on.
  setInterval(() => store.link !== "live" && emit("change"), 1000);
  connect();
}

async function start() {
  try {
    store.session = await get("session");
    store.sites = (await get("sites")).sites;
  } catch (error) {
    if (error.status === 401) return main.replaceChildren(loginView());
    main.replaceChildren(h("p.empty", { role: "alert" }, `${error.message} Trying again…`));
    return setTimeout(start, START_AGAIN_MS);
  }
  keepCurrent();
  navigate();
  addEventListener("hashchange", () => {
    navigate();
    if (document.activeElement === document.body) main.focus();
  });
}

start();
