// Keeps `state.data` fresh. It asks only for what is on show, and for one page of any list.

import { ApiError, call, setToken, token, withQuery } from "./api.js";
import { availabilityPaths, readAvailability } from "./availability.js";
import { billPath, readBill } from "./bill.js";
import { overviewPaths, readOverview } from "./periods.js";
import { failureIn } from "./route.js";
import { abandonSlowReads, getSlowly, isBeingRead, keepFresh, outdated } from "./slow.js";
import { state, update, viewFor } from "./state.js";

export const PAGE_SIZE = 50;

const INTERVAL_MS = 2000;
const HIDDEN_INTERVAL_MS = 30_000; // The title of a tab in the background still tells of a crunch.
const SETTLE_MS = 100;
const DECISIONS_IN_BRIEF = 5;
const THROTTLED_IN_BRIEF = 8;
const AFFECTED_IN_BRIEF = 20;
const STEPS_DRAWN = 300;
const BOOKINGS_SORTED = 200;
const SLOW_READERS = {
  overview: { read: readOverview },
  availability: { read: readAvailability },
  bill: { read: readBill },
  month: { read: readBill },
  risks: { read: getSlowly, once: true },
  oneRisk: { read: getSlowly, once: true },
};

let timer;
let latestRound = 0;

/** Ask now and then keep asking. An earlier round that is still under way is dropped. */
export async function refresh() {
  clearTimeout(timer);
  const round = ++latestRound;
  const changes = await poll();
  if (round !== latestRound) return;
  if (changes.failure?.status === 401) setToken(null);
  else timer = setTimeout(refresh, document.hidden ? HIDDEN_INTERVAL_MS : INTERVAL_MS);
  update(changes);
  if (changes.failure) abandonSlowReads();
  else startSlowReads();
}

export function startSlowReads() {
  for (const [name, reader] of Object.entries(SLOW_READERS)) {
    const path = wanted(state.route, state.data.status)[name]; // One may wait for another.
    if (path) keepFresh(name, path, reader);
    else outdated(name);
  }
}

/** Ask once the user has paused, and not at every key. */
export function refreshSoon() {
  clearTimeout(timer);
  latestRound++;
  timer = setTimeout(refresh, SETTLE_MS);
}

/** Switch to another token, and forget all that was read or typed under the previous one. */
export function useToken(value) {
  setToken(value);
  abandonSlowReads();
  const forms = { draft: null, announcement: null, question: null, billing: null, ends: {} };
  update({ data: {}, cursors: [], ...forms });
  return refresh();
}

async function poll() {
  try {
    if (!token() && !state.data.status && (await call("GET", "healthz")).needs_token) {
      throw new ApiError(401, { detail: "this controller needs a token" });
    }
    const status = await call("GET", "v1/status"); // Alone, so that a bad token is tried once.
    const asked = Object.entries(wanted(state.route, status)).filter(
      ([name, path]) => path && !(name in SLOW_READERS),
    );
    const answers = await Promise.all(asked.map(async ([name, path]) => [name, await read(path)]));
    const data = { ...state.data, status, ...Object.fromEntries(answers) };
    // Otherwise its 404 would still be remembered after the booking starts.
    if (isBooked(data)) delete data.usage;
    // Keep the same object if nothing changed, because a new one lays the map out again.
    if (same(data.topology, state.data.topology)) data.topology = state.data.topology;
    return { data, failure: null, heardAt: Date.now() / 1000 };
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    if (error.status !== 401) return { failure: error };
    return { failure: Object.assign(error, { refused: Boolean(token()) }), data: {} };
  }
}

function wanted(route, { time: now, caller }) {
  const { connection, decision, link, port } = route;
  const [view, isTenant] = [viewFor(caller), caller.role === "tenant"];
  const page = { limit: PAGE_SIZE, cursor: state.cursors.at(-1) };
  const decisions = (query) => withQuery("v1/decisions", { limit: DECISIONS_IN_BRIEF, ...query });
  const filters = {
    q: route.q?.trim(),
    ...(["at_risk", "unprotected"].includes(route.state)
      ? { [route.state]: true }
      : { state: route.state }),
    link: route.on_link,
    port: route.at_port,
    node: route.at_node,
  };
  const shown = { crunched: { crunched: true }, blocked: { outcome: "blocked" } }[route.show];
  return {
    topology: "v1/topology", // A reload may change it at any time.
    maintenance: "v1/maintenance",
    links: "v1/links",
    ports: "v1/ports",
    crunches: !isTenant && decisions({ crunched: true }),
    connections: view === "connections" && withQuery("v1/connections", { ...page, ...filters }),
    decisions: view === "decisions" && decisions({ ...page, ...shown }),
    overview: view === "calendar" && overviewPaths(route.ahead, now),
    availability: view === "availability" && availabilityPaths(state.ends, route.ahead, now),
    risks:
      view === "risks" &&
      withQuery("v1/risks", { listed: "0", kind: route.kind !== "port" && route.kind }),
    // Beside the list, one failure is taken from the list's survey, so that their figures agree.
    oneRisk:
      route.failure &&
      !isTenant &&
      !(view === "risks" && isBeingRead("risks")) &&
      withQuery("v1/risks", {
        ...failureIn(route),
        listed: AFFECTED_IN_BRIEF,
        resume: view === "risks",
      }),
    quotas: isTenant && "v1/quotas",
    month: isTenant && (view !== "bill" || route.period) && billPath({}, now),
    bill: view === "bill" && billPath(route, now),
    connection: connection && `v1/connections/${connection}`,
    usage:
      connection &&
      !isBooked(state.data) &&
      withQuery(`v1/usage/${connection}`, { limit: STEPS_DRAWN }),
    calendar:
      (link || port) && withQuery("v1/calendar", { limit: STEPS_DRAWN, link: link ?? port }),
    bookings:
      (link || port) &&
      withQuery("v1/connections", { limit: BOOKINGS_SORTED, link, port, state: "scheduled" }),
    throttled:
      (link || port) &&
      withQuery("v1/connections", { limit: THROTTLED_IN_BRIEF, link, port, state: "throttled" }),
    history: connection && decisions({ connection }),
    decision: decision && decisions({ limit: 1, cursor: Number(decision) + 1 }),
  };
}

/** Whether the chosen connection is known not to have started, and so to have no usage. */
function isBooked({ connection, connections, bookings }) {
  const known = [connection, connections?.connections, bookings?.connections].flat();
  return known.find((each) => String(each?.id) === state.route.connection)?.state === "scheduled";
}

/** The answer with the `asked` path, or a `refusal` if the address names something unknown. */
async function read(path) {
  const known = Object.values(state.data).find((answer) => answer.asked === path);
  const { topology } = state.data;
  // A link, port or node that was unknown may have come with a reload.
  const stands = known?.refusal && (known.status === 404 || known.topology === topology);
  if (stands && !state.failure) return known;
  try {
    return { ...(await call("GET", path)), asked: path };
  } catch (error) {
    if (error.status === 503) return { asked: path }; // Only usage needs the store to answer.
    if (![404, 422].includes(error.status)) throw error;
    return { refusal: error.message, asked: path, status: error.status, topology };
  }
}

/** The named answer, unless it belongs to an earlier selection. */
export function current(name) {
  const answer = state.data[name];
  return answer && answer.asked === wanted(state.route, state.data.status)[name] ? answer : null;
}

const same = (one, other) => JSON.stringify(one) === JSON.stringify(other);
