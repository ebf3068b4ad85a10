// How a site's streams and PMUs stand. Each condition is a level for `badge` and its words.

import { store } from "./store.js";

const UNKNOWN = ["normal", "Unknown"];

export const streamsOf = (site) => store.status?.streams.filter((stream) => stream.site === site) ?? [];

export const statusOf = (site) => store.status?.sites.find((each) => each.site === site);

export function streamCondition(stream) {
  if (store.link !== "live") return UNKNOWN;
  if (!stream.connected) return ["warning", "Disconnected"];
  if (!stream.rate_hz) return ["warning", "No data"];
  if (stream.synchronised === false) return ["warning", "Clock unlocked"];
  return stream.problem ? ["warning", "Problem"] : ["normal", "Receiving"];
}

/** From the quality of a PMU's latest `channels`, which shows a dead PMU inside a concentrator's healthy stream. */
export function pmuCondition(site, channels) {
  if (store.link !== "live" || !channels.length) return UNKNOWN;
  const qualities = channels.map((channel) => channel.quality);
  if (statusOf(site)?.blind || qualities.every((quality) => quality === "missing")) return ["warning", "No data"];
  if (qualities.includes("missing")) return ["warning", "Channel missing"];
  if (qualities.includes("unsynchronised")) return ["warning", "Clock unlocked"];
  return qualities.includes("clipped") ? ["warning", "Clipped"] : ["normal", "Good"];
}

export function dataCondition(summary) {
  if (store.link !== "live") return UNKNOWN;
  return { good: ["normal", "Good"], degraded: ["warning", "Degraded"], blind: ["warning", "No usable data"] }[
    summary.data_quality
  ];
}

/** The recommended relay setting group in words, or null if there is none. */
export function settingGroup(site) {
  const status = statusOf(site);
  if (status?.setting_group == null) return null;
  return `Group ${status.setting_group}${status.scenario ? ` (${status.scenario})` : ""}`;
}
