// Why a connection is at risk. The controller says only that it is, so this reads the signs.

import { minute } from "../format.js";
import { html } from "../html.js";
import { isUp } from "../load.js";
import { state } from "../state.js";
import { windowsAcross } from "../windows.js";
import { WindowLink } from "./maintenance.js";

export function riskOf(connection) {
  const { clash_at, ports_down, deadline, expires_at } = connection;
  const [window] = windowsAcross(connection);
  if (connection.state === "scheduled") {
    if (isExcluded(connection) || !(window || ports_down.length)) {
      return "A link on its path is excluded, and no other path has room. It keeps its booking, and starts once there is a path.";
    }
    return window
      ? stranded(window)
      : "It will carry nothing if its port is still down when it starts.";
  }
  if (clash_at) {
    return `It was rerouted, and has a path only until ${minute(clash_at)}, when a booking needs that path.`;
  }
  const isLate = deadline && !(window && expires_at && expires_at < deadline);
  if (isLate) return "As things stand, it will not finish by its deadline.";
  return window ? stranded(window) : "It has no way around a maintenance window.";
}

/** Whether a link on its path is out of use for a reason other than maintenance. */
const isExcluded = ({ links }) =>
  state.data.links.links.some(
    (link) =>
      links.includes(link.id) &&
      (link.drained || (!link.in_maintenance && (!isUp(link) || link.fault))),
  );

const stranded = (window) => html`
  It has no way around maintenance (<${WindowLink} ...${window} />), and may carry nothing
  from ${minute(window.start_at)} until ${minute(window.end_at)}.
`;
