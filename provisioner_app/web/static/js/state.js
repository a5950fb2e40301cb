// Everything that the page shows. Views read it, and only `update` changes it.

export const state = {
  route: { view: "connections" },
  /** The controller's latest answers, by the names that poll.js gives them. */
  data: {},
  /** The error of the last poll, if it failed, and the time of the last that did not. */
  failure: null,
  heardAt: null,
  /** The cursors of the pages that led to the one on show. */
  cursors: [],
  mapField: "allocated_bps",
  /** The request form: see draft.js. */
  draft: null,
  /** The form for a maintenance window: see announcement.js. */
  announcement: null,
  /** The ends whose availability is shown: see views/availability.js. */
  ends: {},
  /** The form for a bill's period, and the error of its download: see views/bill.js. */
  billing: null,
  /** What the user is asked to confirm: see views/confirm.js. */
  question: null,
};

let listener = () => {};

export function update(changes = {}) {
  Object.assign(state, changes);
  listener();
}

export function onUpdate(callback) {
  listener = callback;
}

export const isTenant = () => state.data.status.caller.role === "tenant";

/** The controller's time, which the browser's clock may not match. */
export const now = () => Math.round(state.data.status.time + Date.now() / 1000 - state.heardAt);

/** The view in the address, unless that one is not for this caller's role. */
export function viewFor({ role }) {
  const others = role === "tenant" ? ["risks"] : ["bill", "availability"];
  return others.includes(state.route.view) ? "connections" : state.route.view;
}

/** Whether this user can change the network itself, here. */
export const isOperating = () => !isTenant() && !whyReadOnly();

/** Why this user cannot change anything here, or null. */
export function whyReadOnly() {
  const { caller, role } = state.data.status;
  if (caller.role === "read-only") return "Your token is read-only.";
  return role === "standby" ? "This controller is a standby; make changes on the leader." : null;
}
