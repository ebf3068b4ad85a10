// Sending what an operator does. A failure is said in plain words, and what was typed stays.

import { fill, h } from "../dom.js";

/** A place for the outcome of `attempt`. */
export const outcome = () => h("p.outcome", { role: "alert" });

const underWay = new WeakSet();

/** Runs `work` unless the last one for this `outcome` is still under way, so a double click sends once. */
export async function attempt(outcome, work) {
  if (underWay.has(outcome)) return;
  underWay.add(outcome);
  fill(outcome);
  try {
    await work();
  } catch (error) {
    fill(outcome, `Not done. ${error.message}`);
  } finally {
    underWay.delete(outcome);
  }
}

/** A form that hands its fields' values to `submit`. */
export function form(submit, ...content) {
  const result = outcome();
  const onsubmit = (event) => {
    event.preventDefault();
    attempt(result, () => submit(Object.fromEntries(new FormData(event.target)), event.target));
  };
  return h("form.entry", { onsubmit }, content, result);
}
