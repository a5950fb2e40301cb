// What is guaranteed on a link or a port from now on, the bookings behind it, and its maintenance.

import { count, minute, rate, rates, span } from "../format.js";
import { html } from "../html.js";
import { current } from "../poll.js";
import { listHref } from "../route.js";
import { isTenant } from "../state.js";
import { WindowList } from "./maintenance.js";
import { AtRisk, ConnectionLink } from "./parts.js";

const BOOKINGS_LISTED = 8;
const TAIL = 0.08; // The last step has no end, and is drawn for this share of the rest.

const totalOf = (step) => step.live_bps + step.booked_bps + step.backup_bps;

/** `filter` picks the link's connections from the list. */
export function Calendar({ capacity, filter, windows }) {
  const [calendar, bookings] = [current("calendar"), current("bookings")];
  if (!calendar?.steps || !bookings?.connections) return null;
  const { connections, total } = bookings;
  const soonest = connections.toSorted((a, b) => a.starts_at - b.starts_at);
  const all = listHref("connections", { ...filter, state: "scheduled" });
  const item = (each) => html`
    <li key=${each.id}>
      <div class="row">
        <${ConnectionLink} ...${each} /><${AtRisk} ...${each} />
        <span class="push">${rate(each.min_bps)}</span>
      </div>
      <div class="small quiet">${termOf(each)}</div>
    </li>
  `;
  return html`
    <section class="stack" aria-label="Bookings">
      <h3>${total ? html`<a href=${all}>${count(total, "booking")} to come</a>` : "No bookings to come"}</h3>
      ${(total > 0 || calendar.steps.length > 1 || calendar.steps[0].backup_bps > 0 || windows.length > 0) && html`<${Chart} ...${calendar} capacity=${capacity} windows=${windows} />`}
      ${total > 0 && html`<ul>${soonest.slice(0, BOOKINGS_LISTED).map(item)}</ul>`}
      ${
        total > BOOKINGS_LISTED &&
        html`
        <p class="quiet">and ${total - BOOKINGS_LISTED} more${total > connections.length && ", of which some may be sooner"}</p>
      `
      }
    </section>
    ${windows.length > 0 && html`<h3>Maintenance</h3><${WindowList} windows=${windows} />`}
  `;
}

function termOf({ starts_at, expires_at, deadline }) {
  if (deadline) return `${minute(starts_at)}, done by ${minute(deadline)}`;
  return `${minute(starts_at)}, ${expires_at ? `for ${span(expires_at - starts_at)}` : "open-ended"}`;
}

function Chart({ steps, truncated, capacity, windows }) {
  const now = steps[0].time;
  const last = Math.max(
    steps.at(-1).time,
    ...(truncated ? [] : windows.map((each) => each.end_at)),
  );
  const drawn = windows.filter((each) => each.start_at < last && each.end_at > now);
  const end = last + (truncated ? 0 : (last - now) * TAIL || 1);
  const peak = steps.reduce((most, step) => (totalOf(step) > totalOf(most) ? step : most));
  const top = Math.max(capacity ?? 1, totalOf(peak));
  const x = (time) => (time - now) / (end - now);
  const y = (bps) => 1 - bps / top;
  const from = (step) => (step === steps[0] ? "now" : minute(step.time));
  const column = (step, index) => {
    const across = { x: x(step.time), width: x(steps[index + 1]?.time ?? end) - x(step.time) };
    const block = (kind, bps, below) =>
      bps > 0 && html`<rect class=${kind} ...${across} y=${y(below + bps)} height=${bps / top} />`;
    return html`
      <g>
        <title>From ${from(step)}: ${rate(step.live_bps)} running, ${rate(step.booked_bps)} booked${step.backup_bps > 0 && `, ${rate(step.backup_bps)} for backups`}</title>
        ${block("running", step.live_bps, 0)}${block("booked", step.booked_bps, step.live_bps)}
        ${block("claimed", step.backup_bps, step.live_bps + step.booked_bps)}
      </g>
    `;
  };
  const band = ({ start_at, end_at }) => {
    const [left, right] = [x(Math.max(now, start_at)), x(Math.min(end, end_at))];
    return html`
      <rect class="maintenance" x=${left} width=${right - left} y="0" height="1">
        <title>Maintenance from ${minute(start_at)} until ${minute(end_at)}</title>
      </rect>
    `;
  };
  const most = capacity ? rates(totalOf(peak), "of", capacity) : rate(totalOf(peak));
  const whose = isTenant() ? " to you" : "";
  const summary = totalOf(peak)
    ? `At most ${most} is guaranteed${whose}, from ${from(peak)}`
    : `Nothing is guaranteed${whose}`;
  return html`
    <figure class="chart">
      <svg viewBox="0 0 1 1" preserveAspectRatio="none" role="img" aria-label="Guaranteed rates over time. ${summary}.">
        ${steps.map(column)}${drawn.map(band)}
        ${capacity && html`<line class="capacity" x1="0" x2="1" y1=${y(capacity)} y2=${y(capacity)} />`}
      </svg>
      <div class="row small quiet">
        <span>now</span>
        <span class="push">${minute(end)}${truncated && " (later changes are not drawn)"}</span>
      </div>
      <ul class="row legend small quiet" aria-label="Key">
        <li><i class="running" />running</li>
        <li><i class="booked" />booked</li>
        ${steps.some((step) => step.backup_bps) && html`<li><i class="claimed" />backups</li>`}
        ${drawn.length > 0 && html`<li><i class="maintenance" />maintenance</li>`}
        ${capacity && html`<li><i class="capacity" />capacity</li>`}
      </ul>
      <p>${summary}.</p>
    </figure>
  `;
}
