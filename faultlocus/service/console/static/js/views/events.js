// The event list. Its filters and page are in the address, so a link or the Back button restores them.

import { address, get, query } from "../api.js";
import { badge, button, field, fill, h, select, table } from "../dom.js";
import { count, dayAndClock, KINDS, timeZone, UNKNOWN } from "../format.js";
import { acknowledge, isWaiting, lastShots, PressGuard } from "../parts/acknowledge.js";
import { outcome } from "../parts/action.js";
import { links } from "../routes.js";
import { canOperate, follow, store } from "../store.js";

const PAGE_SIZE = 50;
const REVIEW_CHOICES = [
  ["", "Any"],
  ["false", "Not acknowledged"],
  ["true", "Acknowledged"],
];

export function eventsView({ filters: { cursor, site, kind, acknowledged, line, from, to } }, signal) {
  const filters = { site, kind, acknowledged, line, from, to };
  const asked = { site, kind, acknowledged, line, since: midnight(from, 0), until: midnight(to, 1) };
  const [list, result] = [h("div", h("p.empty", "Loading…")), outcome()];
  const guard = new PressGuard(list, result);
  let isLoaded = false;

  const load = async () => {
    const page = await get("events", { ...asked, cursor, limit: PAGE_SIZE });
    const [events, next] = [lastShots(page.events), page.next];
    isLoaded = true;
    const waiting = events.filter(isWaiting);
    guard.show(waiting);
    const acknowledgeAll = async () => {
      for (const event of waiting) await acknowledge(event);
    };
    const isFiltered = Object.values(filters).some(Boolean);
    fill(
      list,
      h(
        "ul.doubts",
        page.warnings?.map((warning) => h("li", warning)),
      ),
      events.length
        ? h("section.card.events", eventTable(events))
        : h("p.empty.card", isFiltered ? "No event matches these filters." : "No event has been recorded yet."),
      h(
        "div.actions",
        cursor && h("a.button", { href: links.events(filters) }, "Newest"),
        next && h("a.button", { href: links.events({ ...filters, cursor: next }) }, "Older"),
        canOperate() &&
          waiting.length > 0 &&
          button(`Acknowledge the ${count(waiting.length, "fault")} on this page`, guard.press(acknowledgeAll), {
            class: "apart",
          }),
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

function filterForm({ site, kind, acknowledged, line, from, to }) {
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
    field("Line", h("input", { name: "line", value: line, autocomplete: "off" })),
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
      h("td.what", words.headline, event.state === "provisional" && h("small.quiet", " first answer")),
      cell(words.place ?? (event.kind === "fault" && "Not located")),
      cell(words.patrol, "Patrol "),
      cell(words.outcome && [words.outcome, words.operated && h("small.quiet", words.operated)]),
      cell(isWaiting(event) ? badge("alarm", "Not acknowledged") : reviewWords(event.review)),
    );
  };
  const headings = [
    `Time, ${timeZone()}`,
    ...(hasSites ? ["Site"] : []),
    "What",
    "Where",
    "Patrol",
    "Outcome",
    "Review",
  ];
  return table(headings, events.map(row));
}

/** On a phone a row is a block with no headings: a cell then shows its `label`, and an empty one is left out. */
const cell = (content, label) => (content ? h("td", { "data-label": label }, content) : h("td.none", UNKNOWN));

function reviewWords({ acknowledged, finding, nothing_found, notes }) {
  const found = finding ? `Found${finding.cause ? `: ${finding.cause}` : ""}` : nothing_found && "Nothing found";
  const words = [acknowledged && "Acknowledged", found, notes.length && count(notes.length, "note")];
  return words.filter(Boolean).join(" · ");
}
