// The state of the form that announces a maintenance window: what is typed, and its preview.

import { ApiError, call } from "./api.js";
import { checked, durationIn, startIn } from "./inputs.js";
import { refresh } from "./poll.js";
import { choiceHref, go, href, NO_CHOICE } from "./route.js";
import { now, state, update } from "./state.js";

/** Null while the form is closed. `foreseen` is the dry run of the `values` as they are now. */
export const announcement = () => state.announcement;

const change = (changes) => update({ announcement: { ...announcement(), ...changes } });

/** The form starts with the link or node that is chosen, and then the map shows what it names. */
export function open() {
  const { link, node } = state.route;
  update({ announcement: { values: { links: link ? [link] : [], nodes: node ? [node] : [] } } });
  go(href(NO_CHOICE));
}

export const close = () => update({ announcement: null });

export function edit(values) {
  change({
    values: { ...announcement().values, ...values },
    readAt: now(),
    foreseen: null,
    error: null,
  });
}

export const canAnnounce = () => Boolean(announcement().foreseen) && !announcement().busy;

export async function preview() {
  if (announcement().busy) return;
  const { values } = announcement();
  change({ readAt: now() });
  const foreseen = await send("?dry_run=true");
  if (foreseen && announcement()?.values === values) change({ foreseen });
}

export async function announce() {
  if (!canAnnounce()) return;
  const made = await send("");
  await refresh(); // First, so that the details know the window.
  if (!made) return;
  close();
  go(choiceHref("window", made.id));
}

/** The answer, or nothing if the call failed or the form was closed meanwhile. */
async function send(query) {
  const { values, readAt } = announcement();
  const busy = Symbol("this call");
  change({ busy, foreseen: null, error: null });
  let answer, error;
  try {
    answer = await call("POST", `v1/maintenance${query}`, checked(bodyOf(values, readAt)));
  } catch (failure) {
    if (!(failure instanceof ApiError)) throw failure;
    error = failure;
  }
  if (announcement()?.busy !== busy) return null;
  change({ busy: null, error, unsure: !query && error?.status === 0 });
  return answer;
}

function bodyOf({ links, nodes, start_at, duration_s, name }, readAt) {
  return {
    links,
    nodes,
    start_at: startIn(start_at, readAt),
    duration_s: durationIn(duration_s),
    name: name?.trim() || null,
  };
}
