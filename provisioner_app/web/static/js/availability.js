// What can be guaranteed between two ends in each of the coming hours or days.

import { withQuery } from "./api.js";
import { edgesOf, reachOf } from "./periods.js";
import { getSlowly } from "./slow.js";
import { state } from "./state.js";

const ENDS = ["source", "source_port", "destination", "destination_port"];

/** The calls with a space between them, or null until both ends are chosen. */
export function availabilityPaths(ends, ahead, now) {
  if (!ends.source || !ends.destination) return null;
  const chosen = Object.fromEntries(ENDS.map((name) => [name, ends[name]]));
  const edges = edgesOf(reachOf(ahead), now);
  const pathOf = (start_at, index) =>
    withQuery("v1/availability", { ...chosen, start_at, duration_s: edges[index + 1] - start_at });
  return edges.slice(0, -1).map(pathOf).join(" ");
}

/** One call at a time, since each takes a place in the queue of dry runs. */
export async function readAvailability(paths) {
  const periods = [];
  for (const path of paths.split(" ")) {
    const query = Object.fromEntries(new URLSearchParams(path.split("?")[1]));
    const [from, now] = [Number(query.start_at), state.data.status?.time];
    const to = from + Number(query.duration_s);
    if (to <= now) continue;
    const rest = from <= now && { start_at: null, duration_s: to - now };
    try {
      const answer = await getSlowly(withQuery("v1/availability", { ...query, ...rest }));
      periods.push({ ...answer, from, to, hasBegun: Boolean(rest) });
    } catch (error) {
      // The controller books only so far ahead.
      if (error.problem?.field !== "start_at") throw error;
      return { periods, beyond: error.message.replace("start_at: ", "") };
    }
  }
  return { periods };
}
