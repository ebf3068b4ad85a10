// How far a site's answers can be trusted: its streams, its checks, and its record against what crews found.

import { get, path } from "../api.js";
import { dataCondition, settingGroup, statusOf, streamCondition, streamsOf } from "../condition.js";
import { badge, card, facts, fill, h, table } from "../dom.js";
import { dayAndClock, figure, length, moment, place, UNKNOWN } from "../format.js";
import { links } from "../routes.js";
import { follow, on, summaryOf } from "../store.js";

const MAX_FINDINGS = 10;

export function healthView({ site }, signal) {
  const [present, record] = [h("div.stack.goes-stale"), h("div")];
  on("change", signal, () => fill(present, streams(site), h("div.columns", data(site), relays(site))));
  const concerns = (event) => event.site === site;
  follow(signal, async () => fill(record, accuracy(await get(path`sites/${site}/accuracy`))), { concerns });
  return h("div.page", h("header", h("h1", "Health")), present, record);
}

function streams(site) {
  const number = (text) => h("td.number", text);
  const row = (stream) => {
    const { frames, missing, discarded, corrupt } = stream;
    const stations = stream.stations.join(", ");
    const lossPercent = frames + missing ? (100 * (missing + discarded)) / (frames + missing) : null;
    return h(
      "tr",
      h("th", stream.name, stations.toLowerCase() !== stream.name.toLowerCase() && h("small.quiet", stations)),
      h("td", badge(...streamCondition(stream)), stream.problem && h("small", stream.problem)),
      h("td", stream.synchronised == null ? UNKNOWN : stream.synchronised ? "Locked" : badge("warning", "Unlocked")),
      number(figure(stream.rate_hz, 1, "/s")),
      number(figure(stream.latency_ms, 0, "ms")),
      number(figure(lossPercent, 2, "%")),
      [frames, missing, discarded, corrupt].map((each) => number(each.toLocaleString("en"))),
    );
  };
  const figures = ["Rate", "Latency", "Loss", "Frames", "Missing", "Discarded", "Corrupt"];
  const rows = streamsOf(site).map(row);
  return card(
    "Streams",
    rows.length
      ? table(["Stream", "State", "Clock", ...figures.map((name) => h("th.number", name))], rows)
      : h("p.quiet", "No stream is reported for this site."),
  );
}

function data(site) {
  const status = statusOf(site);
  const gaps = [...(status?.gaps ?? [])].reverse();
  return card(
    "Data and model",
    facts([
      ["Data", badge(...dataCondition(summaryOf(site)))],
      ["Usable channels", status && `${status.usable_channels} of ${status.channels}`],
    ]),
    status?.warnings.length
      ? h(
          "ul.doubts",
          status.warnings.map((warning) => h("li", warning)),
        )
      : h("p.quiet", "No warning about the site file or the model."),
    gaps.length > 0 && [
      h("h3", "Gaps that no detector saw"),
      h(
        "ul",
        gaps.map(({ start, end }) =>
          h("li", `${moment(start)}, for ${figure((new Date(end) - new Date(start)) / 1000, 1, "s")}`),
        ),
      ),
    ],
  );
}

function relays(site) {
  const group = settingGroup(site);
  return card(
    "Recommended relay setting group",
    group
      ? [h("p.large", group), h("p.quiet", "Advice only. Nothing is written to a relay.")]
      : h("p.quiet", "None: the site has no relay study, or the PMUs show none of its scenarios."),
  );
}

function accuracy({ findings, median_error_m, p90_error_m, same_line_share, in_search_share, faults }) {
  const title = "Accuracy against what crews found";
  if (!findings) return card(title, h("p.quiet", "No finding has been entered yet. Enter one on a fault's own page."));
  const percent = (share) => (share == null ? null : figure(share * 100, 0, "%"));
  const row = ({ event, time, finding }) =>
    h(
      "tr",
      h("th", h("a", { href: links.event(event) }, dayAndClock(time))),
      h("td", place(finding.location)),
      h("td", length(finding.error_m)),
      h("td", finding.in_search ? "Yes" : badge("warning", "No")),
    );
  return card(
    title,
    facts([
      ["Faults found", findings],
      ["Median error", length(median_error_m)],
      ["Nine in ten within", length(p90_error_m)],
      ["On the named line", percent(same_line_share)],
      ["In the spans to patrol", percent(in_search_share)],
    ]),
    table(["Fault", "Found on", "Off by", "In the spans to patrol"], faults.slice(0, MAX_FINDINGS).map(row)),
  );
}
