// Light or dark: the system's choice until the operator makes one.
// A classic script, so that it runs before the first paint and a dark room gets no white flash.
{
  const KEY = "faultlocus.theme";
  const systemDark = matchMedia("(prefers-color-scheme: dark)");
  const root = document.documentElement;
  let chosen = null;
  try {
    chosen = localStorage.getItem(KEY);
  } catch {
    // Storage is barred on some locked-down desks: the choice then lasts until the page closes.
  }

  const apply = () => {
    root.dataset.theme = chosen ?? (systemDark.matches ? "dark" : "light");
    dispatchEvent(new Event("themechange"));
  };
  apply();
  systemDark.addEventListener("change", apply);
  addEventListener("click", ({ target }) => {
    if (target.id !== "theme") return;
    chosen = root.dataset.theme === "dark" ? "light" : "dark";
    apply();
    try {
      localStorage.setItem(KEY, chosen);
    } catch {
      // As above.
    }
  });
}
