// A connection's rate over its life, and what that comes to.

import { moment, money, owed, rate, span } from "../format.js";
import { html } from "../html.js";
import { current } from "../poll.js";
import { isTenant } from "../state.js";

function endingOf({ ended, ended_by }) {
  if (ended === "dropped")
    return `dropped in a reload of the network${ended_by ? ` by ${ended_by}` : ""}`;
  return ended_by ? `${ended} by ${ended_by}` : ended;
}

export function Usage() {
  const usage = current("usage");
  if (!usage?.spans) return null;
  const charge =
    usage.cancellation_charge && `${owed(usage.cancellation_charge)} for booked time given back`;
  if (!usage.spans.length) return html`<p>Charged ${charge}.</p>`;
  const { spans, throttled_s, waiting_s } = usage;
  const [first, last] = [spans[0], spans.at(-1)];
  const top = Math.max(...spans.map((each) => each.requested_bps));
  const totals = [
    `${money(usage.booked_gbit)} Gbit booked`,
    `${isTenant() ? "cost" : "earned"} ${owed(usage.revenue)}`,
    throttled_s ? `throttled for ${span(throttled_s)}` : "never throttled",
    waiting_s && `waited for ${span(waiting_s)}`,
    usage.missed && `missed its ${usage.missed}`,
    charge && `charged ${charge}`,
    last.ended && endingOf(last),
  ];
  const length = last.to - first.from || 1;
  const block = (each, bps, kind) => html`
    <rect
      class=${kind}
      x=${(each.from - first.from) / length}
      width=${(each.to - each.from) / length}
      y=${1 - bps / top}
      height=${bps / top}
    ><title>${rate(each.bandwidth_bps)} from ${moment(each.from)}</title></rect>
  `;
  const stretch = (each) => {
    const short = each.bandwidth_bps < each.requested_bps;
    return html`
      ${short && block(each, each.requested_bps, each.bandwidth_bps ? "lacking" : "waiting")}
      ${block(each, each.bandwidth_bps, short ? "throttled" : "full")}
    `;
  };
  return html`
    <figure class="chart usage">
      <figcaption><h3>Rate over its life</h3><span class="quiet small">up to ${rate(top)}</span></figcaption>
      <svg viewBox="0 0 1 1" preserveAspectRatio="none" role="img" aria-label="Its rate over time">
        ${spans.map(stretch)}
      </svg>
      <div class="row small quiet">
        <span>${moment(first.from)}${first.from > usage.from && " (earlier changes are not drawn)"}</span>
        <span class="push">${last.ended ? moment(last.to) : "now"}</span>
      </div>
      <p>${totals.filter(Boolean).join(", ")}.</p>
    </figure>
  `;
}
