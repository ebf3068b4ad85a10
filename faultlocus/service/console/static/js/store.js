// What every view shares, and the news that it has changed.

import { ApiError } from "./api.js";

const RETRY_MS = 2000;
// A burst of events costs the service one request in this time, not one for each.
const MIN_GAP_MS = 250;

export const store = {
  session: null,
  sites: [], // summaries
  status: null,
  link: "connecting", // then "live" or "lost"
  heardAt: null,
  waiting: [], // the newest unacknowledged faults
  route: null,
  failures: new Map(), // why each thing that is followed cannot be brought up to date
};

export const canOperate = () => store.session.role === "operate";

export const summaryOf = (site) => store.sites.find((summary) => summary.site === site);

const news = new EventTarget();

/** Topics: "event" (one is new or changed), "connected", and "change" (of the store; at least once a second). */
export const emit = (topic, detail) => news.dispatchEvent(new CustomEvent(topic, { detail }));

export const on = (topic, signal, callback) =>
  news.addEventListener(topic, ({ detail }) => callback(detail), { signal });

export function update(changes) {
  Object.assign(store, changes);
  emit("change");
}

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/**
 * Keeps something current until `signal` aborts. `load` runs now, after each event that `concerns` it, every
 * `everyMs`, and after every reconnection: reading afresh is how the page catches up, whatever it missed.
 * Runs never overlap, so an old answer cannot overwrite a newer one. Returns a function that asks for a run.
 */
export function follow(signal, load, { concerns = () => false, everyMs, failed = () => {} } = {}) {
  let wanted = false;
  let running = false;
  async function run() {
    wanted = true;
    if (running) return;
    running = true;
    while (wanted && !signal.aborted) {
      wanted = false;
      try {
        await load();
        store.failures.delete(load);
        await pause(MIN_GAP_MS);
      } catch (error) {
        if (!(error instanceof ApiError)) reportError(error);
        failed(error);
        const isRefusal = error.status >= 400 && error.status < 500 && error.status !== 429;
        if (!isRefusal && !signal.aborted) store.failures.set(load, error.message);
        await pause(wanted || store.link === "lost" ? MIN_GAP_MS : RETRY_MS);
        wanted ||= !isRefusal && store.link !== "lost";
      }
    }
    running = false;
  }
  on("event", signal, (event) => concerns(event) && run());
  on("connected", signal, run);
  signal.addEventListener("abort", () => store.failures.delete(load));
  if (everyMs) {
    const timer = setInterval(() => store.link === "live" && run(), everyMs);
    signal.addEventListener("abort", () => clearInterval(timer));
  }
  run();
  return run;
}
