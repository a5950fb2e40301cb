// Answers that are much work for the controller. They are read beside the rounds of poll.js, so
// that they hold nothing up, and each is followed by a rest.

import { ApiError, call, token } from "./api.js";
import { state, update } from "./state.js";

const REST = 10; // An answer is kept for this many times as long as it took to get.
const TIMEOUT_MS = 60_000;

const underWay = new Map();

export const getSlowly = (path) => call("GET", path, null, {}, TIMEOUT_MS);

/**
 * Put what `read` gives, or its `refusal`, in `state.data[name]`, unless that is still fresh. An
 * answer that is read `once` stays fresh until the network's shape changes, or it is `outdated`.
 */
export async function keepFresh(name, asked, { read, once }) {
  const { topology, maintenance, [name]: known } = state.data;
  const basis = JSON.stringify([token(), asked, topology, maintenance]);
  const began = performance.now();
  if (underWay.get(name) === basis || (known?.basis === basis && began < known.keptUntil)) return;
  underWay.set(name, basis);
  const answer = await read(asked).catch((error) => {
    if (!(error instanceof ApiError)) throw error;
    return { refusal: error.message };
  });
  if (underWay.get(name) !== basis) return; // Something else has been asked since.
  underWay.delete(name);
  const keptUntil = once ? Infinity : began + REST * (performance.now() - began);
  update({ data: { ...state.data, [name]: { ...answer, asked, basis, keptUntil } } });
}

export function outdated(name) {
  if (state.data[name]) state.data[name].keptUntil = 0;
}

export const isBeingRead = (name) => underWay.has(name);

/** Drop the answers that are still to come. */
export const abandonSlowReads = () => underWay.clear();
