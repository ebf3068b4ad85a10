// Every site at a glance, those that need someone first.

import { dataCondition, settingGroup } from "../condition.js";
import { badge, fill, h } from "../dom.js";
import { age, count } from "../format.js";
import { links } from "../routes.js";
import { on, store } from "../store.js";

const QUALITY_ORDER = ["blind", "degraded", "good"];

export function overviewView(_, signal) {
  const heading = h("header");
  const tiles = h("ul.tiles");
  on("change", signal, () => {
    const sites = [...store.sites].sort(
      (one, other) =>
        other.alarm - one.alarm ||
        QUALITY_ORDER.indexOf(one.data_quality) - QUALITY_ORDER.indexOf(other.data_quality) ||
        one.site.localeCompare(other.site, undefined, { numeric: true }),
    );
    const alarmed = sites.filter((site) => site.alarm).length;
    const troubled = sites.filter((site) => site.data_quality !== "good").length;
    fill(
      heading,
      h("h1", count(sites.length, "site")),
      h("p.quiet", `${alarmed || "None"} with a fault waiting · ${troubled || "none"} with data problems`),
    );
    fill(tiles, sites.map(tile));
  });
  return h("div.page", heading, tiles);
}

function tile(summary) {
  const [level, quality] = dataCondition(summary);
  const group = settingGroup(summary.site);
  return h(
    "li",
    h(
      `a.tile.${summary.alarm ? "alarm" : level}`,
      { href: links.feeder(summary.site) },
      h(
        "header",
        h("h2", summary.site),
        summary.alarm && badge("alarm", `${count(summary.unacknowledged, "fault")} waiting`),
      ),
      summary.fault_text
        ? h(
            "p",
            summary.fault_text,
            summary.fault_outcome === "supply_off" && h("small", h("strong", "Supply still off")),
            h("small.quiet", `${summary.fault_acknowledged ? "Acknowledged; " : ""}${age(summary.fault_time)}`),
          )
        : h("p.quiet", "No fault recorded"),
      h(
        "footer",
        badge(level, level === "normal" ? `Data ${quality.toLowerCase()}` : quality),
        summary.recurring_places > 0 && badge("warning", count(summary.recurring_places, "recurring place")),
        h("span.quiet", `${summary.streams_connected} of ${count(summary.streams, "stream")}`, group && ` · ${group}`),
      ),
    ),
  );
}
