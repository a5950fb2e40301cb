// The Risks tab: what the failure of each link, node and risk group would do now, the worst first.

import { count, moment, number, perSecond, rates } from "../format.js";
import { html } from "../html.js";
import { current, startSlowReads } from "../poll.js";
import { choiceHref, failureId, failureIn, go, href } from "../route.js";
import { getSlowly, isBeingRead, keepFresh, outdated } from "../slow.js";
import { state, update } from "../state.js";
import { Affected, Heading, pageOf, pathText, rowLinks, Rows, Switch } from "./parts.js";

const KINDS = [
  [null, "All"],
  ["link", "Links"],
  ["node", "Nodes"],
  ["risk_group", "Risk groups"],
];
const NOUNS = { link: "Link", node: "Node", risk_group: "Risk group" };
const EFFECTS = [
  ["dropped", "bad", "dropped"],
  ["at_risk", "bad", "at risk"],
  ["throttled", "warn", "throttled"],
  ["unprotected", "warn", "unprotected"],
  ["moved", "", "moved"],
];

/** Assessing is too much work to repeat unasked. */
function AssessAgain({ name, complete = true }) {
  const onClick = () => {
    ["risks", "oneRisk"].forEach(outdated);
    const resume = (path) => getSlowly(`${path}&resume=true`);
    if (!complete) keepFresh(name, current(name).asked, { read: resume, once: true });
    startSlowReads();
    update();
  };
  return html`
    <button class="push" aria-disabled=${String(isBeingRead(name))} onClick=${onClick}>
      ${complete ? "Assess again" : "Assess the rest"}
    </button>
  `;
}

export function Risks() {
  const answer = current("risks");
  const kind = state.route.kind in NOUNS ? state.route.kind : null;
  return html`
    <div class="row tools">
      <${Switch} label="Failures shown" options=${KINDS} value=${kind} onPick=${(to) => go(href({ kind: to }))} />
      ${answer && html`<${AssessAgain} name="risks" complete=${answer.complete} />`}
    </div>
    ${answer?.risks ? html`<${Table} ...${answer} />` : html`<p class="empty">${answer?.refusal ?? "Trying each failure…"}</p>`}
  `;
}

function Table({ risks, total, assessed, complete, as_of }) {
  if (!risks.length) return html`<p class="empty">The topology has none of these.</p>`;
  const listed = risks.length < total ? `The worst ${number(risks.length)} of ` : "";
  const { page, pager } = pageOf(
    risks,
    `${listed}${count(total, "failure")}, as of ${moment(as_of)}`,
  );
  const idOf = ({ kind, name }) => failureId(kind, name);
  const linkTo = rowLinks("failure", page.map(idOf));
  const row = (risk) => html`
    <tr key=${idOf(risk)}>
      <td><a ...${linkTo(idOf(risk))}>${NOUNS[risk.kind]} ${risk.name}</a></td>
      <td><div class="row small"><${Effects} ...${risk} /></div></td>
      <td class="end">${risk.assessed && perSecond(risk.loss_per_s)}</td>
    </tr>
  `;
  return html`
    ${!complete && html`<p class="notice warn">Only ${number(assessed)} of ${number(total)} are assessed, so a worse one may be among the rest.</p>`}
    <${Rows}>
      <table class="risks">
        <thead><tr><th>If this failed</th><th class="effects">Connections</th><th class="end amount">Loss</th></tr></thead>
        <tbody>${page.map(row)}</tbody>
      </table>
    <//>
    ${pager}
  `;
}

function Effects({ assessed, counts }) {
  if (!assessed) return html`<span class="quiet">not assessed</span>`;
  const badges = EFFECTS.filter(([name]) => counts[name]).map(
    ([name, tone, text]) =>
      html`<span class="badge ${tone}">${number(counts[name])} ${text}</span>`,
  );
  return badges.length ? badges : html`<span class="quiet">none affected</span>`;
}

/** The chosen failure. Its row from the list is used until its own answer arrives. */
export function chosenFailure() {
  const { kind, name } = failureIn(state.route);
  const known = [current("oneRisk"), current("risks")].flatMap((answer) => answer?.risks ?? []);
  return known.find((each) => each.kind === kind && each.name === name);
}

export function FailureDetails() {
  const { kind, name } = failureIn(state.route);
  const answer = current("oneRisk");
  const risk = answer?.risks?.[0];
  const links = risk?.links.map(
    (id, index) => html`${index > 0 && ", "}<a href=${choiceHref("link", id)}>${id}</a>`,
  );
  return html`
    <${Heading} title="If ${NOUNS[kind].toLowerCase()} ${name} failed">
      ${risk && html`<span class="quiet">as of ${moment(answer.as_of)}</span>`}
      ${answer && state.route.view !== "risks" && html`<${AssessAgain} name="oneRisk" />`}
    <//>
    ${
      risk?.assessed
        ? html`
          <p>
            ${links.length > 0 && html`It would cut ${links}. `}That would hit ${count(risk.connections, "connection")}, and the network would ${risk.loss_per_s < 0 ? "gain" : "lose"} <b>${perSecond(Math.abs(risk.loss_per_s))}</b> until the repair.
          </p>
          <${Consequences} ...${risk} />
        `
        : html`<p class="quiet">${answer ? (answer.refusal ?? "It could not be assessed in time.") : "Trying it…"}</p>`
    }
  `;
}

function Consequences({ counts, ...lists }) {
  const list = (name, title, effect) =>
    html`<${Affected} title=${title} all=${lists[name]} total=${counts[name]} effect=${effect} />`;
  const move = ({ by, path }) => `${by === "failover" ? "fails over " : ""}to ${pathText(path)}`;
  return html`
    <div class="columns">
      ${list("dropped", "Dropped", (each) => each.why ?? "no path")}
      ${list("at_risk", "At risk", (each) => each.why)}
      ${list("throttled", "Throttled", (each) => rates(each.previous_bps, "→", each.bandwidth_bps))}
      ${list("unprotected", "Left with no backup", () => null)}
      ${list("moved", "Moved", move)}
    </div>
  `;
}
