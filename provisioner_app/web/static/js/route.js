// The view, its filters and what is chosen live in the address, so that Back and links work:
// #connections?state=throttled&connection=12

import { state } from "./state.js";

const VIEWS = [
  "connections",
  "links",
  "calendar",
  "risks",
  "decisions",
  "request",
  "availability",
  "bill",
  "api",
];
const CHOICES = ["connection", "decision", "link", "port", "node", "window", "failure"];
const FILTERS = [
  "q",
  "state",
  "on_link",
  "at_port",
  "at_node",
  "show",
  "ahead",
  "rows",
  "kind",
  "find",
  "period",
  "from",
  "to",
];
const ALLOWED = {
  connection: /^[1-9]\d{0,14}$/,
  decision: /^[1-9]\d{0,14}$/,
  window: /^[1-9]\d{0,14}$/,
  state: /^(active|throttled|waiting|scheduled|at_risk|unprotected)$/,
  show: /^(crunched|blocked)$/,
  ahead: /^(day|month)$/,
  rows: /^all$/,
  failure: /^(link|node|risk_group):./s,
  kind: /^(link|port|node|risk_group)$/,
  period: /^(last|all|typed)$/,
  from: /^\d{1,12}(\.\d+)?$/,
  to: /^\d{1,12}(\.\d+)?$/,
};

const cleared = (names) => Object.fromEntries(names.map((name) => [name, null]));

export const NO_CHOICE = cleared(CHOICES);

export function readRoute() {
  const [view, query] = location.hash.slice(1).split(/\?(.*)/);
  const given = [...new URLSearchParams(query)].filter(
    ([name, value]) =>
      [...CHOICES, ...FILTERS].includes(name) && (ALLOWED[name] ?? /./).test(value),
  );
  return { ...Object.fromEntries(given), view: VIEWS.includes(view) ? view : VIEWS[0] };
}

/** The present address with these changes. */
export function href(changes) {
  const { view, ...rest } = { ...state.route, ...changes };
  const query = String(new URLSearchParams(Object.entries(rest).filter(([, value]) => value)));
  return `#${view}${query && "?"}${query}`;
}

export const choiceHref = (kind, id) => href({ ...NO_CHOICE, [kind]: id });

/** A link, a node and a risk group may have the same name, so a failure's address has both. */
export const failureId = (kind, id) => `${kind}:${id}`;

export function failureIn({ failure }) {
  const [kind, name] = failure.split(/:(.*)/s);
  return { kind, name };
}

export const failureHref = (kind, id) => choiceHref("failure", failureId(kind, id));

export const listHref = (view, filters) => href({ ...cleared(FILTERS), ...filters, view });

export const choiceOf = (route) => CHOICES.find((kind) => route[kind]);

export const sameList = (one, other) =>
  ["view", ...FILTERS].every((key) => one[key] === other[key]);

/** Go to an address at once: setting `location.hash` would tell the page only after a delay. */
export function go(address, { replace = false } = {}) {
  if (address === location.hash) return;
  history[replace ? "replaceState" : "pushState"](null, "", address);
  dispatchEvent(new Event("hashchange"));
}
