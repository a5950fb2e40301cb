// Why a connection is at risk.

import { minute } from "../format.js";
import { html } from "../html.js";
import { windows } from "../windows.js";
import { WindowLink } from "./maintenance.js";

export function riskOf({ risk }) {
  switch (risk?.kind) {
    case "no_path":
      return "A link on its path is excluded, and no other path has room. It keeps its booking, and starts once there is a path.";
    case "port_down":
      return "It will carry nothing if its port is still down when it starts.";
    case "clash":
      return `It was rerouted, and has a path only until ${minute(risk.starts_at)}, when a booking needs that path.`;
    case "deadline":
      return "As things stand, it will not finish by its deadline.";
    case "maintenance":
      return stranded(risk);
  }
}

function stranded({ window: id, starts_at, ends_at }) {
  const window = windows().find((each) => each.id === id) ?? { id };
  return html`
    It has no way around maintenance (<${WindowLink} ...${window} />), and may carry nothing
    from ${minute(starts_at)} until ${minute(ends_at)}.
  `;
}
