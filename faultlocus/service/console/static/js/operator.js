// The name of the person at this desk. Several people may share one token, so what they enter is signed with it.

const KEY = "faultlocus.operator";
const MAX_CHARACTERS = 200;
let name = "";
try {
  name = localStorage.getItem(KEY) ?? "";
} catch {
  // Storage is barred on some locked-down desks: the name then lasts until the page closes.
}

/** Undefined if none is given: the service then records the token's name. */
export const operatorName = () => name || undefined;

export function askOperatorName() {
  name = (prompt("Your name, to record with what you acknowledge and enter:", name) ?? name).trim();
  name = name.slice(0, MAX_CHARACTERS);
  try {
    localStorage.setItem(KEY, name);
  } catch {
    // As above.
  }
}
