// Starts the page: draws it whenever the state changes, and follows the address and the keyboard.

import { render } from "../vendor/preact.js";
import { html } from "./html.js";
import { refresh, refreshSoon } from "./poll.js";
import { choiceOf, go, href, NO_CHOICE, readRoute, sameList } from "./route.js";
import { onUpdate, state, update } from "./state.js";
import { currentTheme, onSystemThemeChange } from "./theme.js";
import { Page, title } from "./views/page.js";

function draw() {
  const focused = document.activeElement;
  const region = focused?.closest("[data-region]");
  document.documentElement.dataset.theme = currentTheme();
  document.title = title();
  render(html`<${Page} />`, document.getElementById("page"));
  // An element loses the focus when its row moves or goes. Restore it, or focus something near.
  if (document.activeElement === document.body && focused !== document.body) {
    [focused, region].find((each) => each?.isConnected)?.focus({ preventScroll: true });
  }
}

function followAddress() {
  const [before, route] = [state.route, readRoute()];
  update({ route, cursors: sameList(before, route) ? state.cursors : [] });
  if (!sameList(before, route)) document.querySelector(".rows")?.scrollTo(0, 0);
  document.getElementById("details")?.scrollTo(0, 0);
  refreshSoon();
}

/** On a narrow screen, what a link opens may be out of sight. */
function revealTarget(event) {
  if (!event.target.closest("a[href^='#']") || event.ctrlKey || event.metaKey || event.shiftKey)
    return;
  event.preventDefault();
  const before = state.route;
  go(event.target.closest("a").getAttribute("href"));
  const id = choiceOf(state.route) && sameList(before, state.route) ? "details" : "lists";
  document.getElementById(id)?.scrollIntoView({ block: "nearest" });
}

function onKey(event) {
  if (state.question || event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.target.matches("input, select")) return;
  if (event.key === "Escape") go(href(NO_CHOICE));
  if (event.key === "/") {
    event.preventDefault();
    if (!document.getElementById("search")) go(href({ view: "connections" }));
    document.getElementById("search")?.focus();
  }
}

onUpdate(draw);
onSystemThemeChange(draw);
addEventListener("hashchange", followAddress);
addEventListener("click", revealTarget);
addEventListener("keydown", onKey);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
followAddress();
