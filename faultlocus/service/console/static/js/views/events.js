// The event list. Its filters and page are in the address, so a link or the Back button restores them.

import { address, get, query } from "../api.js";
import { badge, button, field, fill, h, select, table } from "../dom.js";
import { count, dayAndClock, KINDS, timeZone, UNKNOWN } from "../format.js";
import { attempt, outcome } from "../parts/action.js";
import { acknowledge, isWaiting } from "../parts/answer.js";
import { links } from "../routes.js";
import { canOperate, follow, store } from "../store.js";

const PAGE_SIZE = 50;
const REVIEW_CHOICES = [
  ["", "Any"],
  ["false", "Not acknowledged"],
  ["true", "Acknowledged"],
];

export function eventsView({ filters: { cursor, site, kind, acknowledged, from, to } }, signal) {
  const filters = { site, kind, acknowledged, from, to };
  const asked = { site, kind, acknowledged, since: midnight(from, 0), until: midnight(to, 1) };
  const [list, result] = [h("div", h("p.empty", "Loading…")), outcome()];
  let isLoaded = false;

  const load = async () => {
    const { events, next } = await get("events", { ...asked, cursor, limit: PAGE_SIZE });
    isLoaded = true;
    const waiting = events.filter(isWaiting);
    const acknowledgeAll = async () => {
      for (const event of waiting) await acknowledge(event);
    };
    const isFiltered = Object.values(filters).some(Boolean);
    fill(
      list,
      events.length
        ? h("section.card", eventTable(events))
        : h("p.empty.card", isFiltered ? "No event matches these filters." : "No event has been recorded yet."),
      h(
        "div.actions",
        cursor && h("a.button", { href: links.events(filters) }, "Newest"),
        next && h("a.button", { href: links.events({ ...filters, cursor: next }) }, "Older"),
        canOperate() &&
          waiting.length > 0 &&
          button(
            `Acknowledge the ${count(waiting.length, "fault")} on this page`,
            () => attempt(result, acknowledgeAll),
            { class: "apart" },
          ),
      ),
    );
  };
  const failed = (error) => isLoaded || fill(list, h("p.empty.card", error.message));
  follow(signal, load, { concerns: (event) => !site || event.site === site, failed });

  const csv = h("a.button", { href: address(`events.csv${query(asked)}`), download: true }, "Download as CSV");
  return h("div.page", h("header", h("h1", "Events"), csv), filterForm(filters), list, result);
}

/** The start of a local day, or of one `days` after it. */
function midnight(day, days) {
  const time = new Date(`${day}T00:00`);
  time.setDate(time.getDate() + days);
  return time.toJSON();
}

function filterForm({ site, kind, acknowledged, from, to }) {
  const onsubmit = (event) => {
    event.preventDefault();
    location.hash = links.events(Object.fromEntries(new FormData(event.target)));
  };
  const sites = [["", "All"], ...store.sites.map((each) => [each.site, each.site])];
  return h(
    "form.entry.filters",
    { onsubmit, "aria-label": "Filters" },
    (store.sites.length > 1 || site) && field("Site", select({ name: "site" }, sites, site)),
    field("Kind", select({ name: "kind" }, [["", "All"], ...Object.entries(KINDS)], kind)),
    field("Review", select({ name: "acknowledged" }, REVIEW_CHOICES, acknowledged)),
    field("From", h("input", { name: "from", type: "date", value: from })),
    field("To", h("input", { name: "to", type: "date", value: to })),
    h("button", "Filter"),
  );
}

function eventTable(events) {
  const hasSites = store.sites.length > 1;
  const row = (event) => {
    const { explanation: words } = event;
    return h(
      "tr",
      { class: isWaiting(event) && "waiting" },
      h("th", h("a", { href: links.event(event.id) }, dayAndClock(event.time))),
      hasSites && h("td", event.site),
      h("td", words.headline, event.state === "provisional" && h("small.quiet", " first answer")),
      h("td", words.place ?? (event.kind === "fault" ? "Not located" : UNKNOWN)),
      h("td", words.patrol ?? UNKNOWN),
      h("td", isWaiting(event) ? badge("alarm", "Not acknowledged") : reviewWords(event.review)),
    );
  };
  const headings = [`Time, ${timeZone()}`, ...(hasSites ? ["Site"] : []), "What", "Where", "Patrol", "Review"];
  return table(headings, events.map(row));
}

function reviewWords({ acknowledged, finding, notes }) {
  const words = [acknowledged && "Acknowledged", finding && "Found", notes.length && count(notes.length, "note")];
  return words.filter(Boolean).join(" · ") || UNKNOWN;
}
