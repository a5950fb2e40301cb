// When a connection starts and ends, and how far a transfer has come.

import { minute, percent, span, volume } from "../format.js";
import { html } from "../html.js";
import { state } from "../state.js";
import { Bar } from "./parts.js";

// The controller's clock, which the browser's may not match.
const now = () => state.data.status.time;

function sentShare({ volume_bits, left_bits, left_at, bandwidth_bps }) {
  const left = left_bits - bandwidth_bps * Math.max(0, now() - left_at);
  return 1 - Math.max(0, left) / volume_bits;
}

export const Progress = (transfer) =>
  `${percent(sentShare(transfer))} of ${volume(transfer.volume_bits)} sent`;

export function when(time) {
  const ahead = time - now();
  return `${minute(time)}, ${ahead < 0 ? `${span(-ahead)} ago` : `in ${span(ahead)}`}`;
}

export function timeFacts(connection) {
  const { starts_at, start_by, expires_at, deadline, volume_bits, bandwidth_bps } = connection;
  const isBooked = connection.state === "scheduled";
  const start = [
    [isBooked ? "Starts" : "Started", when(starts_at)],
    ["Latest start", isBooked && start_by && when(start_by)],
  ];
  if (!volume_bits) return [...start, ["Ends", expires_at ? when(expires_at) : "when released"]];
  const progress = html`
    <div class="gauge"><span><${Progress} ...${connection} /></span><${Bar} share=${sentShare(connection)} /></div>
  `;
  return [
    ...start,
    ["Transfer", progress],
    ["Ends", bandwidth_bps > 0 && `${when(expires_at)} at this rate`],
    ["Deadline", when(deadline)],
  ];
}
