// The Calendar tab: what is guaranteed on each link, the maintenance windows, and what is at risk.

import { announcement } from "../announcement.js";
import { number, portsOf } from "../format.js";
import { html } from "../html.js";
import { reachOf } from "../periods.js";
import { current } from "../poll.js";
import { go, href, listHref } from "../route.js";
import { isOperating, state } from "../state.js";
import { windows } from "../windows.js";
import { AnnounceButton, AnnounceForm } from "./announce.js";
import { Grid } from "./grid.js";
import { WindowList } from "./maintenance.js";
import { ConnectionLink, pathText, Switch } from "./parts.js";
import { riskOf } from "./at-risk.js";

const AT_RISK_LISTED = 20;
const AHEAD = ["day", null, "month"].map((ahead) => [ahead, reachOf(ahead).text]);
const ROWS = [
  [null, "In use"],
  ["all", "All links"],
];

export const AheadSwitch = () =>
  html`<${Switch} label="Time ahead" options=${AHEAD} value=${state.route.ahead} onPick=${(ahead) => go(href({ ahead }))} />`;

export function Overview() {
  const { rows } = state.route;
  const overview = current("overview");
  return html`
    <div class="row tools apart">
      <${AheadSwitch} />
      <${Switch} label="Links shown" options=${ROWS} value=${rows} onPick=${(to) => go(href({ rows: to }))} />
    </div>
    <div class="overview">
      ${overview?.links ? html`<${Grid} ...${overview} />` : html`<p class="empty">${overview?.refusal ?? "Reading the calendar…"}</p>`}
      <${Maintenance} />
      ${overview?.links && html`<${AtRiskList} ...${overview} />`}
    </div>
  `;
}

/** Every window, even one that lies beyond the grid. */
function Maintenance() {
  return html`
    <section class="stack" aria-label="Maintenance">
      <div class="row"><h2>Maintenance</h2>${isOperating() && !announcement() && html`<${AnnounceButton} />`}</div>
      ${isOperating() && announcement() && html`<${AnnounceForm} />`}
      ${windows().length ? html`<${WindowList} windows=${windows()} />` : html`<p class="quiet">No window is planned.</p>`}
    </section>
  `;
}

function AtRiskList({ at_risk, at_risk_total }) {
  const unlisted = at_risk_total - AT_RISK_LISTED;
  const item = (each) => html`
    <li key=${each.id}>
      <div class="row">
        <${ConnectionLink} ...${each} /><span class="small quiet">${each.tenant}</span>
        <span class="push">${pathText(portsOf(each))}</span>
      </div>
      <p class="small quiet">${riskOf(each)}</p>
    </li>
  `;
  return html`
    <section class="stack" aria-label="At risk">
      <h2>At risk</h2>
      ${
        at_risk.length
          ? html`<ul class="entries">${at_risk.slice(0, AT_RISK_LISTED).map(item)}</ul>`
          : html`<p class="quiet">No connection in these ${reachOf(state.route.ahead).text} is at risk.</p>`
      }
      ${unlisted > 0 && html`<p><a href=${listHref("connections", { state: "at_risk" })}>and ${number(unlisted)} more</a></p>`}
    </section>
  `;
}
