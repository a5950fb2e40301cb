// What the user must know before trusting the rest of the page.

import { count, moment, number } from "../format.js";
import { html } from "../html.js";
import { choiceHref } from "../route.js";
import { isTenant, state } from "../state.js";
import { Attention } from "./attention.js";
import { prose } from "./parts.js";

const PROBLEMS_LISTED = 50;
const PROBLEM_NAMES = {
  switch_away: "Switch disconnected",
  ovsdb_away: "OVSDB disconnected",
  out_of_step: "Switch out of sync",
  unknown_switch: "Unknown switch",
  duplicate_dpid: "Duplicate datapath id",
  miswired: "Miswired",
  silent_link: "Silent link",
  one_way_link: "One-way link",
  dead_link: "Dead link",
  missing_port: "Missing port",
  port_down: "Port down",
  unusable_port: "Unusable port",
  slow_port: "Slow port",
  mtu: "MTU too low",
  rate_too_high: "Rate too high for the switch",
  no_queue: "No queues",
  no_meter: "No meters",
  table_full: "Table full",
  no_classifier: "No classifier",
  no_conntrack: "No connection tracking",
  bridge_setup: "Bridge set-up",
  port_setup: "Port set-up",
  not_enforced: "Rate not enforced",
  store: "Store",
  store_history: "Store filling up",
  clock_step: "Clock stepped",
  policy: "Policy fault",
  maintenance: "No way around maintenance",
  files_differ: "Files differ from the running network",
  token_file: "Token file",
};
const UNDER_ATTENTION = ["at_risk", "unprotected"];
const SUBJECT_KINDS = { not_enforced: "connection", maintenance: "window" };

export function Notices() {
  const { status } = state.data;
  const problems = status?.problems?.filter(({ kind }) => !UNDER_ATTENTION.includes(kind)) ?? [];
  return html`
    <div class="notices">
      ${state.failure && html`<${Unreachable} />`}
      ${status?.role === "standby" && html`<${Standby} leader=${status.leader} />`}
      ${
        status?.role === "leader" &&
        !status.ready &&
        html`
        <p class="notice warn"><b>Starting.</b> The controller is waiting for its switches.</p>
      `
      }
      ${status?.attention.length > 0 && html`<${Attention} ...${status} />`}
      ${problems.length > 0 && html`<${Problems} problems=${problems} />`}
      ${
        status?.dataplane === "none" &&
        html`
        <p class="notice">
          <b>No switches.</b> ${isTenant() ? "The" : "With DATAPLANE=none the"} controller only keeps the ledger: no traffic is
          forwarded, limited or measured.
        </p>
      `
      }
    </div>
  `;
}

function Unreachable() {
  const since = state.data.status ? ` What you see is from ${moment(state.heardAt)}.` : "";
  const heading = state.failure.status
    ? "The controller refuses to answer"
    : "The controller is unreachable";
  const cause = state.failure.status ? `: ${state.failure.message}` : "";
  return html`
    <p class="notice bad" role="alert"><b>${heading}</b>${cause}.${since} The page keeps trying.</p>
  `;
}

function Standby({ leader }) {
  const link = /^https?:\/\//.test(leader) ? html`<a href=${leader}>${leader}</a>` : leader;
  return html`
    <p class="notice warn" role="status">
      <b>This controller is a standby.</b> It shows what the leader has stored, without
      measurements, and changes nothing. ${leader ? html`The leader is ${link}.` : "No leader is known."}
    </p>
  `;
}

function Problems({ problems }) {
  const nameOf = ({ kind }) => PROBLEM_NAMES[kind] ?? kind;
  const unlisted = problems.length - PROBLEMS_LISTED;
  const item = (problem) => html`
    <li key=${problem.kind + problem.subject + problem.detail}>
      ${problem.severity === "warning" && html`<span class="badge warn">warning</span> `}
      ${nameOf(problem)} (${subjectOf(problem)}): ${prose(problem.detail)}
    </li>
  `;
  return html`
    <details class="notice ${problems.some(({ severity }) => severity !== "warning") ? "bad" : "warn"} problems">
      <summary>
        <b>${count(problems.length, "problem")}:</b> ${[...new Set(problems.map(nameOf))].join(", ")}
      </summary>
      <ul tabindex="0" aria-label="Problems">
        ${problems.slice(0, PROBLEMS_LISTED).map(item)}
        ${unlisted > 0 && html`<li>and ${number(unlisted)} more: see <code>provisioner status</code></li>`}
      </ul>
    </details>
  `;
}

function subjectOf({ kind, subject }) {
  const { nodes, links } = state.data.topology;
  const among = (all) => all.some(({ id }) => id === subject);
  const choice = SUBJECT_KINDS[kind] ?? (among(links) ? "link" : among(nodes) && "node");
  return choice ? html`<a href=${choiceHref(choice, subject)}>${choice} ${subject}</a>` : subject;
}
