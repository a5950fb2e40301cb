// The Availability tab: the most that a tenant could be guaranteed between two ends, day by day.

import { withEdits } from "../draft.js";
import { dayOfMonth, exactSpan, hour, rate, weekday } from "../format.js";
import { html } from "../html.js";
import { reachOf } from "../periods.js";
import { current, refreshSoon } from "../poll.js";
import { go, href, NO_CHOICE } from "../route.js";
import { now, state, update, whyReadOnly } from "../state.js";
import { asInput } from "../times.js";
import { EndFields, fieldOf } from "./fields.js";
import { AheadSwitch } from "./overview.js";
import { Bar, pathText } from "./parts.js";

export function chooseEnds(edits) {
  update({ ends: withEdits(state.ends, edits) });
  refreshSoon();
}

const Field = fieldOf(() => ({ values: state.ends }), chooseEnds);

export function Availability() {
  const { source, destination } = state.ends;
  const answer = current("availability");
  const waiting =
    source && destination
      ? "Asking the controller…"
      : "Choose two ends, to see how much you could be guaranteed between them.";
  return html`
    <div class="fields tools ends"><${EndFields} Field=${Field} values=${state.ends} /></div>
    <div class="row tools"><${AheadSwitch} /></div>
    <div class="rows">
      ${answer?.periods ? html`<${Periods} ...${answer} />` : html`<p class="empty">${answer?.refusal ?? waiting}</p>`}
    </div>
  `;
}

function Periods({ periods, beyond }) {
  const { hours } = reachOf(state.route.ahead);
  const top = Math.max(1, ...periods.map((each) => each.bandwidth_bps));
  const row = (period) => {
    const { from, hasBegun, bandwidth_bps: bps, path } = period;
    const name = `${weekday(from)} ${hours ? hour(from) : dayOfMonth(from)}`;
    return html`
      <tr key=${from}>
        <td>${name}${hasBegun && html`<div class="small quiet">from now</div>`}</td>
        <td>${bps === null ? "no limit" : bps ? rate(bps) : html`<b class="bad">nothing</b>`}<${Bar} share=${(bps ?? top) / top} /></td>
        <td class="optional quiet"><div class="two-lines">${pathText(path)}</div></td>
        <td class="end">
          ${bps !== 0 && !whyReadOnly() && html`<button aria-label="Book ${name}" onClick=${() => book(period)}>Book</button>`}
        </td>
      </tr>
    `;
  };
  return html`
    <table class="figures" aria-label="Availability">
      <thead>
        <tr>
          <th class="when">${hours ? "Hour" : "Day"}</th>
          <th>Can be guaranteed</th>
          <th class="optional">On the path</th>
          <th class="amount"><span class="unseen">Order</span></th>
        </tr>
      </thead>
      <tbody>${periods.map(row)}</tbody>
    </table>
    <p class="small quiet footnote">
      ${beyond && `The list ends early, because ${beyond}. `}
      Each figure holds for the whole ${hours ? "hour" : "day"}, without protection. It takes no account of your quota
      or of the price, so get a quote to be sure.
    </p>
  `;
}

function book({ from, to, hasBegun }) {
  const duration_s = exactSpan(hasBegun ? Math.max(1, to - now()) : to - from);
  const values = { ...state.ends, start_at: hasBegun ? "" : asInput(from), duration_s };
  update({ draft: { values, readAt: now(), isBooking: true } });
  go(href({ ...NO_CHOICE, view: "request" }));
  document.querySelector("[name=bandwidth]").focus();
}
