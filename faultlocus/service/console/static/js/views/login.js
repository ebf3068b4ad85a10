// Signing in. The service swaps the token for a cookie that scripts cannot read; the page keeps nothing.

import { send } from "../api.js";
import { field, h } from "../dom.js";
import { form } from "../parts/action.js";

export function loginView() {
  const signIn = async ({ token }) => {
    await send("POST", "session", { token: token.trim() });
    location.reload();
  };
  const token = h("input", {
    name: "token",
    type: "password",
    required: true,
    autofocus: true,
    autocomplete: "current-password",
  });
  document.title = "Signed out · faultlocus";
  return h(
    "section.card.login",
    h("h1", "Sign in"),
    h("p", "This screen shows no faults until you do."),
    form(signIn, field("Access token", token), h("button.primary", "Sign in")),
    h("p.quiet", "A read token shows everything. An operate token also acknowledges events and adds notes."),
  );
}
