// The calendar's table: a row for each link, and a column for each hour or day.

import {
  count,
  dayOfMonth,
  hour,
  minute,
  number,
  percent,
  rate,
  rates,
  weekday,
} from "../format.js";
import { html } from "../html.js";
import { levelOf, LEVELS } from "../load.js";
import { reachOf } from "../periods.js";
import { isTenant, state } from "../state.js";
import { pageOf, rowLinks, Rows } from "./parts.js";

export function Grid({ times, links }) {
  const reach = reachOf(state.route.ahead);
  const rows = worstFirst(links).filter((row) => state.route.rows === "all" || row.weight > 0);
  if (!rows.length) {
    return html`<p class="empty">Nothing is guaranteed${isTenant() && " to you"} on any link in these ${reach.text}.</p>`;
  }
  const idle = links.length - rows.length;
  const shown = `${count(rows.length, "link")}${idle ? `, and ${number(idle)} empty and not shown` : ""}`;
  const { page, pager } = pageOf(rows, shown);
  const linkTo = rowLinks(
    "link",
    page.map(({ id }) => id),
  );
  const starts = times.slice(0, -1);
  const heading = (time) =>
    html`<th scope="col">${weekday(time)} <b>${reach.hours ? hour(time) : dayOfMonth(time)}</b></th>`;
  const row = (link) => html`
    <tr key=${link.id}>
      <th scope="row"><a ...${linkTo(link.id)} title=${link.id}>${link.id}</a></th>
      ${starts.map((time, index) => cell(link, time, index))}
    </tr>
  `;
  return html`
    <${Rows}>
      <table class="grid" aria-label="The share of each link that is guaranteed">
        <thead><tr><th scope="col">Link</th>${starts.map(heading)}</tr></thead>
        <tbody>${page.map(row)}</tbody>
      </table>
    <//>
    <${Key} period=${reach.hours ? "hour" : "day"} />
    ${pager}
  `;
}

/** Links with something at risk first, then those with maintenance, then the fullest. */
function worstFirst(links) {
  const weightOf = (row) =>
    4 * row.at_risk.some(Boolean) +
    2 * row.in_maintenance.some(Boolean) +
    Math.min(1, Math.max(...row.guaranteed_bps) / row.capacity_bps);
  return links
    .map((row) => ({ ...row, weight: weightOf(row) }))
    .sort((a, b) => b.weight - a.weight);
}

function cell(row, time, index) {
  const [bps, closed, risky] = [row.guaranteed_bps, row.in_maintenance, row.at_risk].map(
    (list) => list[index],
  );
  const share = bps / row.capacity_bps;
  const marks = [closed && "maintenance", risky && `${number(risky)} at risk`].filter(Boolean);
  const amounts = `at most ${rates(bps, "of", row.capacity_bps)} guaranteed, ${rate(row.booked_bps[index])} booked${row.backup_bps[index] ? `, ${rate(row.backup_bps[index])} for backups` : ""}`;
  return html`
    <td
      class="${bps ? `level-${levelOf(share).name}` : ""} ${closed ? "closed" : ""}"
      title="From ${minute(time)}: ${[amounts, ...marks].join(", ")}"
    >
      ${bps > 0 && (share < 0.01 ? "<1%" : percent(Math.floor(share * 100 + 1e-9) / 100))}
      ${
        marks.length > 0 &&
        html`
        <span class="marks" role="img" aria-label=${marks.join(", ")}>
          ${closed && html`<b class="sign">M</b>`}${risky > 0 && html`<b class="sign risk">!</b>`}
        </span>
      `
      }
    </td>
  `;
}

function Key({ period }) {
  const level = ({ name, legend }) => html`<li><i class="level-${name}" />${legend}</li>`;
  return html`
    <div class="key small quiet">
      <p>The most of each link that is guaranteed${isTenant() && " to you"} in each ${period}, running, booked or for backups.</p>
      <ul class="row legend" aria-label="Key">
        ${LEVELS.toReversed().map(level)}
        <li><b class="sign">M</b> maintenance</li>
        <li><b class="sign risk">!</b> at risk</li>
      </ul>
    </div>
  `;
}
