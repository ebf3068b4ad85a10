// The box that finds a bus or a line by name. It is also the keyboard's way to pick a line.

import { fill, h } from "../dom.js";

const MAX_SUGGESTIONS = 8;

/** `search(text, limit)` gives matches, and `go(match)` shows one. */
export function finder(signal, search, go) {
  const suggestions = h("datalist", { id: "map-suggestions" });
  const message = h("output.miss");
  const input = h("input", {
    type: "search",
    list: suggestions.id,
    placeholder: "Find by name",
    "aria-label": "Find a bus, line or switch",
    "aria-keyshortcuts": "/",
    autocomplete: "off",
    spellcheck: "false",
    oninput(event) {
      fill(message);
      const matches = search(input.value, MAX_SUGGESTIONS);
      fill(
        suggestions,
        matches.map(({ label }) => h("option", { value: label })),
      );
      const isSuggestionChosen = !event.inputType || event.inputType === "insertReplacementText";
      if (isSuggestionChosen && matches[0]?.label === input.value) go(matches[0]);
    },
  });
  const onsubmit = (event) => {
    event.preventDefault();
    const [match] = search(input.value, 1);
    if (match) go(match);
    else if (input.value.trim()) fill(message, "Nothing has that name.");
  };
  const focusOnSlash = (event) => {
    if (event.key !== "/" || event.target.matches("input, textarea, select")) return;
    event.preventDefault();
    input.focus();
    input.select();
  };
  addEventListener("keydown", focusOnSlash, { signal });
  return h("form.finder", { role: "search", onsubmit }, input, suggestions, message);
}
