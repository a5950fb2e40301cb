// The request form's state: what is typed, what was previewed, and what came of submitting it.

import { ApiError, call } from "./api.js";
import { exactRate, exactSpan, exactVolume } from "./format.js";
import { checked, durationIn, numberIn, rateIn, startIn, textIn, timeIn } from "./inputs.js";
import { refresh } from "./poll.js";
import { go, href, NO_CHOICE } from "./route.js";
import { now, state, update } from "./state.js";
import { asInput } from "./times.js";

const RATES = ["bandwidth", "min_bandwidth"];
const NUMBERS = ["price_per_gbit", "blocking_cost", "max_hops", "max_delay_ms"];
const TIMES = ["start_by", "deadline"];
const VLANS = ["source_vlan", "destination_vlan"];
const AS_THEY_ARE = [
  "source",
  "destination",
  "source_port",
  "destination_port",
  "name",
  "service_class",
  "avoid_nodes",
  "avoid_links",
];

/**
 * `values` are the inputs by field name. `changing` holds the connection and its first values if
 * the form changes one. `answer` is the last `{decision, body, submitted}`, and `unsure` the
 * `{body, key}` of a submission that ended without a decision. Times such as "+2h" count from
 * `readAt`, so that what is submitted is what was previewed. `isBooking` unfolds the times.
 */
export const draft = () => state.draft ?? { values: {} };

const change = (changes) => update({ draft: { ...draft(), ...changes } });

/** A port belongs to its node, so it is cleared when the node changes. */
export function withEdits(values, edits) {
  const moved = ["source", "destination"].filter((end) => end in edits);
  return { ...values, ...Object.fromEntries(moved.map((end) => [`${end}_port`, ""])), ...edits };
}

export function edit(values) {
  const { answer } = draft();
  change({
    values: withEdits(draft().values, values),
    readAt: now(),
    answer: answer?.submitted ? null : answer,
    error: null,
  });
}

export const clear = () => update({ draft: null });

export function startChanging(connection) {
  const values = {
    source: connection.source,
    destination: connection.destination,
    name: connection.name,
    bandwidth: exactRate(connection.requested_bps),
    service_class: connection.service_class,
    duration_s: connection.duration_s && exactSpan(connection.duration_s),
    start_at: asInput(connection.starts_at),
    start_by: asInput(connection.start_by),
    volume: connection.volume_bits && exactVolume(connection.volume_bits),
    deadline: asInput(connection.deadline),
    max_hops: connection.max_hops?.toString(),
    avoid_nodes: connection.avoid_nodes,
    avoid_links: connection.avoid_links.filter((link) => !Array.isArray(link)),
    max_delay_ms: connection.max_delay_ms?.toString(),
    movable: connection.movable,
    protected: connection.protected,
  };
  update({ draft: { values, readAt: now(), changing: { connection, values } } });
}

/** Whether the answer on show is a preview of something other than what the form now says. */
export function isStale() {
  const { answer } = draft();
  return Boolean(answer) && !answer.submitted && !same(answer.body, body());
}

export function canSubmit() {
  const { answer, busy } = draft();
  return !busy && answer?.decision.outcome === "served" && !answer.submitted && !isStale();
}

export async function preview() {
  if (draft().busy) return;
  if (!draft().unsure) change({ readAt: now() }); // A retry must send the same times.
  go(href(NO_CHOICE));
  await send("?dry_run=true");
}

export async function submit() {
  if (!canSubmit()) return;
  const { unsure, answer: previewed } = draft();
  const attempt = unsure && same(unsure.body, body()) ? unsure : { body: body(), key: newKey() };
  go(href(NO_CHOICE));
  await send("", { "Idempotency-Key": attempt.key }, ({ answer, error }) => ({
    unsure: error ? attempt : null,
    ...(answer && {
      answer: { ...answer, submitted: true, differs: differ(previewed.decision, answer.decision) },
      changing: draft().changing && rebased(answer),
    }),
  }));
  refresh();
}

async function send(query, headers, conclude = () => ({})) {
  const [sent, id] = [body(), draft().changing?.connection.id];
  const [method, path] = id ? ["PATCH", `v1/connections/${id}`] : ["POST", "v1/connections"];
  const busy = Symbol("this call");
  change({ busy, error: null });
  let outcome;
  try {
    const { decision, ...connection } = await call(
      method,
      path + query,
      checked(sent),
      id ? {} : headers,
    );
    outcome = { answer: { decision, connection, body: sent } };
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    const { decision } = error.problem;
    outcome = decision ? { answer: { decision, body: sent } } : { error };
  }
  // Drop the answer if the form was cleared, or opened for another connection, meanwhile.
  if (draft().busy === busy) change({ ...outcome, ...conclude(outcome), busy: null });
}

/** After a change is made, the next change starts from the connection's new terms. */
function rebased({ connection }) {
  return connection ? { connection, values: draft().values } : draft().changing;
}

/** A whole request, or for a change the fields that differ, with null for those now empty. */
function body() {
  const { values, changing } = draft();
  const [before, after] = [changing?.values ?? {}, values].map(fieldsOf);
  return Object.fromEntries(
    Object.entries(after).filter(([name, value]) => !same(value, before[name])),
  );
}

function fieldsOf(values) {
  const given = (name) => (values[name]?.length ? values[name] : null);
  const [text, number, rate, time] = [textIn, numberIn, rateIn, timeIn].map(
    (read) => (name) => read(values[name], draft().readAt),
  );
  const each = (names, read) => Object.fromEntries(names.map((name) => [name, read(name)]));
  const matches = {
    tcp: { protocol: "tcp", port: number("match.port") },
    udp: { protocol: "udp", port: number("match.port") },
    icmp: { protocol: "icmp" },
    vlan: { vlan: number("match.vlan") },
  };
  return {
    ...each(AS_THEY_ARE, given),
    ...each(RATES, rate),
    ...each(NUMBERS, number),
    ...each(TIMES, time),
    ...each(values.match === "circuit" ? VLANS : [], number),
    start_at: startIn(values.start_at, draft().readAt),
    duration_s: durationIn(values.duration_s),
    volume: text("volume"),
    tenant: text("tenant"),
    match: matches[values.match] ?? null,
    movable: values.movable || null,
    protected: values.protected || null,
  };
}

const same = (one, other) => JSON.stringify(one) === JSON.stringify(other);

const differ = (one, other) =>
  ["outcome", "links", "bandwidth_bps", "throttled", "moved", "starts_at", "backup_path"].some(
    (key) => !same(one[key], other[key]),
  );

/** `crypto.randomUUID` is not available to a remote page on plain HTTP. */
const newKey = () =>
  [...crypto.getRandomValues(new Uint32Array(4))].map((n) => n.toString(16)).join("-");
