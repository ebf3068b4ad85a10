// The console's own addresses. They follow the `#`, so that the service has one page to serve.

import { path, query } from "./api.js";

export const links = {
  overview: () => "#/",
  feeder: (site) => path`#/sites/${site}`,
  measurements: (site) => path`#/sites/${site}/measurements`,
  health: (site) => path`#/sites/${site}/health`,
  recurring: (site) => path`#/sites/${site}/recurring`,
  events: (filters = {}) => `#/events${query(filters)}`,
  event: (id) => path`#/events/${id}`,
};

/** The view that the address names, with its `site`, `id` or `filters`. */
export function currentRoute() {
  const [route, search] = location.hash.replace(/^#\/?/, "").split("?");
  let section, name, page;
  try {
    [section, name, page] = route.split("/").map(decodeURIComponent);
  } catch {
    return { view: "unknown" };
  }
  if (!section) return { view: "overview" };
  if (section === "events" && name) return { view: "event", id: name };
  if (section === "events") return { view: "events", filters: Object.fromEntries(new URLSearchParams(search)) };
  const view = page || "feeder";
  const isSiteView = section === "sites" && name && ["feeder", "measurements", "health", "recurring"].includes(view);
  return isSiteView ? { view, site: name } : { view: "unknown" };
}
