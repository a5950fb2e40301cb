// The list of connections, and the details of one.

import { call } from "../api.js";
import { startChanging } from "../draft.js";
import {
  count,
  delay,
  minute,
  money,
  nameOf,
  perSecond,
  portsOf,
  rate,
  rates,
  reading,
  span,
} from "../format.js";
import { html } from "../html.js";
import { current } from "../poll.js";
import { go, href } from "../route.js";
import { isTenant, state, whyReadOnly } from "../state.js";
import { ask } from "./confirm.js";
import { DecisionList } from "./decisions.js";
import { bookedHref } from "./links.js";
import {
  AtRisk,
  Bar,
  Facts,
  hasShortNames,
  Heading,
  Pager,
  pathText,
  PortDown,
  Protected,
  Search,
  rowLinks,
  Rows,
  Switch,
} from "./parts.js";
import { riskOf } from "./at-risk.js";
import { Progress, timeFacts } from "./timing.js";
import { Usage } from "./usage.js";

const STATES = [
  [null, "All"],
  ["throttled", "Throttled"],
  ["waiting", "Waiting"],
  ["scheduled", "Scheduled"],
  ["at_risk", "At risk"],
  ["unprotected", "No backup"],
];

const isMeasured = () => state.data.status.dataplane !== "none";

export function Connections() {
  const { route } = state;
  const page = state.data.connections;
  // Many networks protect nothing, and have no use for the last of these.
  const anyUnprotected = state.data.status.attention.some(({ kind }) => kind === "unprotected");
  const states = anyUnprotected || route.state === "unprotected" ? STATES : STATES.slice(0, -1);
  const filter = (name, text) =>
    route[name] &&
    html`
    <a class="badge good clip" href=${href({ [name]: null })} title="Remove this filter">${text} ${route[name]} ✕</a>
  `;
  return html`
    <div class="row tools">
      <${Search} name="q" label="Search connections" placeholder="Name, node, class, id" />
      <${Switch} label="State" options=${states} value=${route.state} onPick=${(to) => go(href({ state: to }))} />
      ${filter("on_link", "On link")}${filter("at_port", "At port")}${filter("at_node", "At node")}
    </div>
    <${Rows}>${page && html`<${Table} ...${page} />`}<//>
    ${
      page?.connections &&
      html`
      <${Pager} shown=${count(page.total, "connection")} total=${page.total} next=${page.next_cursor} labels=${["Previous", "Next"]} />
    `
    }
  `;
}

function Table({ connections, refusal }) {
  if (!connections?.length) {
    const any = Object.values(state.data.status.connections).some(Boolean);
    const none = any
      ? "No connection matches."
      : `No connections yet. Ask for one under ${isTenant() ? "Order" : "Request"}.`;
    return html`<p class="empty">${refusal ?? none}</p>`;
  }
  const linkTo = rowLinks(
    "connection",
    connections.map(({ id }) => id),
  );
  return html`
    <table class="connections ${hasShortNames() ? "" : "long-names"}">
      <thead>
        <tr>
          <th>Connection</th>
          <th class="ends">Ends</th>
          <th class="allocated">Allocated</th>
          ${isMeasured() && html`<th class="end amount optional">Measured</th>`}
          <th class="end amount optional spare">${isTenant() ? "Costs" : "Earns"}</th>
        </tr>
      </thead>
      <tbody>
        ${connections.map((each) => html`<${Row} key=${each.id} connection=${each} link=${linkTo(each.id)} />`)}
      </tbody>
    </table>
  `;
}

function Row({ connection, link }) {
  const { service_class, tenant, measured_bps } = connection;
  const ends = pathText(portsOf(connection));
  const borrowing = connection.borrowed_bps > 0 && html`<div class="small quiet">borrowing</div>`;
  return html`
    <tr>
      <td>
        <div class="clip"><a ...${link} title=${connection.name}>${nameOf(connection)}</a></div>
        <div class="row small quiet">
          ${connection.state !== "active" && !connection.at_risk && html`<${State} ...${connection} />`}
          <${AtRisk} ...${connection} />
          <${Protected} ...${connection} />
          <${PortDown} ...${connection} />
          <${Unenforced} ...${connection} />
          <span class="clip">${[service_class, !isTenant() && tenant].filter(Boolean).join(" · ")}</span>
        </div>
      </td>
      <td><div class="two-lines" title=${ends}>${ends}</div></td>
      <td><${Allocation} ...${connection} /></td>
      ${isMeasured() && html`<td class="end optional ${measured_bps ? "" : "quiet"}">${reading(measured_bps)}${borrowing}</td>`}
      <td class="end optional spare">${connection.state === "scheduled" ? html`<span class="quiet">not yet</span>` : perSecond(connection.revenue_per_s)}</td>
    </tr>
  `;
}

function Allocation(connection) {
  if (connection.state === "scheduled") {
    return html`${rate(connection.requested_bps)}<div class="small quiet">${minute(connection.starts_at)}</div>`;
  }
  return html`
    ${allocated(connection)}
    ${connection.volume_bits ? html`<div class="small quiet"><${Progress} ...${connection} /></div>` : html`<${RateBar} ...${connection} />`}
  `;
}

const allocated = ({ bandwidth_bps, requested_bps }) =>
  bandwidth_bps < requested_bps ? rates(bandwidth_bps, "of", requested_bps) : rate(bandwidth_bps);

const State = ({ state: name }) =>
  html`<span class="badge ${{ active: "good", throttled: "warn", waiting: "bad" }[name] ?? ""}">${name}</span>`;

const Unenforced = ({ enforced }) =>
  enforced === false && html`<span class="badge bad">not enforced</span>`;

function RateBar({ bandwidth_bps, requested_bps, min_bps, state: name }) {
  return html`
    <${Bar}
      share=${bandwidth_bps / requested_bps}
      mark=${name === "throttled" ? min_bps / requested_bps : null}
      level=${name === "throttled" ? "high" : "light"}
    />
  `;
}

export function ConnectionDetails({ id }) {
  const connection = chosenConnection();
  const history = current("history")?.decisions;
  const decisions =
    history &&
    html`
    <div class="stack">
      <h3>Decisions that touched it</h3>
      <${DecisionList} entries=${history} none="None is left in the history." />
    </div>
  `;
  if (!connection) {
    return html`
      <${Heading} title="Connection #${id}" />
      ${current("connection") && html`<p>It has ended${!current("usage")?.spans && ", or never existed"}.</p>`}
      <${Usage} />
      ${history?.length > 0 && decisions}
    `;
  }
  return html`
    <${Heading} title=${nameOf(connection)}>
      ${connection.name && html`<span class="quiet">#${id}</span>`}
      <${State} ...${connection} />
      <${AtRisk} ...${connection} />
      <${Protected} ...${connection} />
      <${PortDown} ...${connection} />
      <${Unenforced} ...${connection} />
      ${
        !whyReadOnly() &&
        html`
        <div class="row push">
          <button onClick=${() => change(connection)}>Change</button>
          <button class="danger" onClick=${() => release(connection)}>Release</button>
        </div>
      `
      }
    <//>
    ${
      connection.enforced === false &&
      html`
      <p class="notice bad">Its packets bypass its limit on a switch, so it can take more than its rate.</p>
    `
    }
    ${connection.at_risk && html`<p class="notice bad">${riskOf(connection)}</p>`}
    <${ProtectionNotice} ...${connection} />
    ${connection.ports_down?.map((port) => portDownNotice(port, connection))}
    <div class="columns"><${Facts} facts=${factsOf(connection)} /><div class="stack"><${Usage} />${decisions}</div></div>
  `;
}

function ProtectionNotice({ protection }) {
  const text = {
    in_use: "Its path failed, and it runs on its backup. Another failure could stop it.",
    lost: "It has no backup, so a failure could stop it. Protection is not billed meanwhile.",
  }[protection];
  return (
    text &&
    html`<p class="notice warn">${text} It gets a new backup as soon as a second path has room.</p>`
  );
}

function portDownNotice(port, { state: name }) {
  const effect =
    {
      scheduled: "The booking is kept.",
      waiting: "",
    }[name] ?? "The connection keeps its bandwidth, and is still billed.";
  return html`<p key=${port} class="notice bad">The port at ${port} is down. ${effect}</p>`;
}

const cancelling = ({ cancellation_share: share }) =>
  share > 0 && `${money(100 * share)}% of its minimum's price for the time left`;

/** The selected connection. Its row from the list is used until its own answer arrives. */
export function chosenConnection() {
  const answer = current("connection");
  if (answer) return answer.refusal ? null : answer;
  return state.data.connections?.connections?.find(
    ({ id }) => String(id) === state.route.connection,
  );
}

function factsOf(connection) {
  const { path, min_bps, requested_bps, measured_bps, price_per_gbit } = connection;
  const hasStarted = connection.state !== "scheduled";
  const base =
    price_per_gbit === null ? "on a revenue curve" : `at ${money(price_per_gbit)} per Gbit`;
  const price =
    base + (["ready", "in_use"].includes(connection.protection) ? ", with protection" : "");
  const measured = html`
    <div class="gauge">
      <span>${reading(measured_bps)}</span><${Bar} share=${measured_bps / requested_bps} />
    </div>
  `;
  const [from, to] = portsOf(connection);
  const { borrowed_bps } = connection;
  return [
    [
      "Path",
      path.length
        ? pathText([from, ...path.slice(1, -1), to])
        : `none yet for ${pathText([from, to])}`,
    ],
    [
      "Backup",
      connection.protection === "ready" &&
        connection.backup_path &&
        pathText([from, ...connection.backup_path.slice(1, -1), to]),
    ],
    ["Delay", delayText(connection)],
    ...timeFacts(connection),
    ["Requested", !hasStarted && rate(requested_bps)],
    [
      "Allocated",
      hasStarted &&
        html`<div class="gauge"><span>${allocated(connection)}</span><${RateBar} ...${connection} /></div>`,
    ],
    ["Measured", hasStarted && isMeasured() && measured],
    ["Borrowed", borrowed_bps > 0 && `${rate(borrowed_bps)} that others leave idle, not billed`],
    ["Held by", !isTenant() && connection.state === "throttled" && bottlenecks(connection)],
    ["Minimum", min_bps < requested_bps ? rate(min_bps) : "all of it: never throttled"],
    [
      isTenant() ? "Costs" : "Earns",
      hasStarted ? `${perSecond(connection.revenue_per_s)} ${price}` : `${price}, once it starts`,
    ],
    ["Missed", connection.late_s > 0 && `its start, by ${span(connection.late_s)}`],
    ["Cancelling", cancelling(connection)],
    ["Class", connection.service_class],
    ["Tenant", !isTenant() && connection.tenant],
    ["Carries", matchText(connection)],
    ["Routing", routingText(connection)],
  ];
}

function delayText({ delay_ms, backup_delay_ms, max_delay_ms, protection, path }) {
  const parts = [
    delay_ms !== null && path.length && `${delay(delay_ms)} one way`,
    backup_delay_ms !== null && protection === "ready" && `${delay(backup_delay_ms)} on the backup`,
    max_delay_ms !== null && `at most ${delay(max_delay_ms)}`,
  ];
  return parts.filter(Boolean).join("; ");
}

/** The ports and links on its path without room for the rest of its rate. */
function bottlenecks(connection) {
  const lacking = connection.requested_bps - connection.bandwidth_bps;
  const own = [...portsOf(connection), ...connection.links];
  const tight = [...state.data.ports.ports, ...state.data.links.links].filter(
    (each) =>
      own.includes(each.id) && (each.capacity_bps ?? Infinity) - each.allocated_bps < lacking,
  );
  const named = ({ id }, index) => html`${index > 0 && ", "}<a href=${bookedHref(id)}>${id}</a>`;
  return tight.length > 0 && html`no room on ${tight.map(named)}`;
}

function matchText({ match, source_vlan, destination_vlan }) {
  const frames = (vlan) => (Number.isInteger(vlan) ? `VLAN ${vlan}` : `${vlan} frames`);
  if (source_vlan) return [...new Set([source_vlan, destination_vlan])].map(frames).join(" to ");
  const { protocol, port } = match ?? {};
  return protocol ? protocol.toUpperCase() + (port ? ` port ${port}` : "") : "all IP traffic";
}

function routingText({ fixed_path, avoid_nodes, avoid_links, max_hops, movable }) {
  const avoided = [...avoid_nodes, ...avoid_links.map((link) => [link].flat().join("-"))];
  const limits = [
    fixed_path && "this path only",
    avoided.length && `avoids ${avoided.join(", ")}`,
    max_hops && `at most ${count(max_hops, "hop")}`,
    movable && "may be moved",
  ];
  return limits.filter(Boolean).join("; ");
}

function change(connection) {
  startChanging(connection);
  go(href({ view: "request" }));
  document.querySelector("[name=bandwidth]").focus();
}

function release(connection) {
  ask({
    title: `Release ${nameOf(connection)}?`,
    text:
      (connection.state === "scheduled"
        ? "Its booking is cancelled, and others may take its time."
        : `Its traffic stops, and its room goes to ${isTenant() ? "others" : "connections that wait or are throttled"}.`) +
      (isTenant() && cancelling(connection) ? ` That costs ${cancelling(connection)}.` : ""),
    verb: "Release",
    act: () => call("DELETE", `v1/connections/${connection.id}`),
  });
}
