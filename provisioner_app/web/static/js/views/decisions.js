// The history of decisions, each in a sentence.

import { count, moment, portsOf, rate } from "../format.js";
import { html } from "../html.js";
import { current } from "../poll.js";
import { choiceHref, go, href } from "../route.js";
import { isTenant, state } from "../state.js";
import { Outcome, Reasoning, verdictOf } from "./reasoning.js";
import { Heading, Pager, pathText, rowLinks, Rows, Switch } from "./parts.js";

const FILTERS = [
  [null, "All"],
  ["crunched", "Crunched"],
  ["blocked", "Blocked"],
];
const TRIGGERS = {
  request: "asked for",
  change: "changed to",
  recovery: "placed again, asking",
  start: "started, asking",
};

export function Decisions() {
  const page = state.data.decisions;
  const entries = page?.decisions;
  const linkTo =
    entries &&
    rowLinks(
      "decision",
      entries.map(({ sequence }) => sequence),
    );
  return html`
    <div class="row tools">
      <${Switch} label="Decisions shown" options=${FILTERS.filter(([show]) => show !== "crunched" || !isTenant())} value=${state.route.show} onPick=${(show) => go(href({ show }))} />
    </div>
    <${Rows}>${entries && html`<${DecisionList} entries=${entries} linkTo=${linkTo} none="No such decisions yet." />`}<//>
    ${entries && html`<${Pager} shown="${count(entries.length, "decision")}, newest first" next=${page.next_cursor} labels=${["Newer", "Older"]} />`}
  `;
}

const plainLink = (sequence) => ({ href: choiceHref("decision", sequence) });

export function DecisionList({ entries, none, linkTo = plainLink }) {
  const item = (entry) => html`
    <li key=${entry.sequence}>
      <div class="line">
        <a ...${linkTo(entry.sequence)}>${subjectOf(entry)}</a>
        <${Outcome} decision=${entry.decision} />
        <span class="quiet clip">${demandOf(entry)}</span>
        <time class="quiet push">${moment(entry.time)}</time>
      </div>
      <p>${verdictOf(entry.decision)}</p>
    </li>
  `;
  return entries.length
    ? html`<ol class="decisions">${entries.map(item)}</ol>`
    : html`<p class="empty">${none}</p>`;
}

const subjectOf = ({ name, connection_id }) =>
  name ?? (connection_id ? `#${connection_id}` : "A request");

const demandOf = (entry) =>
  `${TRIGGERS[entry.trigger]} ${rate(entry.requested_bps)}, ${pathText(portsOf(entry))}`;

export function chosenDecision() {
  const answers = [
    current("decision"),
    state.data.decisions,
    state.data.crunches,
    state.data.history,
  ];
  const entries = answers.flatMap((answer) => answer?.decisions ?? []);
  return entries.find(({ sequence }) => String(sequence) === state.route.decision);
}

export function DecisionDetails({ id }) {
  const entry = chosenDecision();
  if (!entry) {
    return html`
      <${Heading} title="Decision ${id}" />
      ${current("decision") && html`<p>It is not in the history.</p>`}
    `;
  }
  return html`
    <${Heading} title=${subjectOf(entry)}>
      <${Outcome} decision=${entry.decision} />
      <span class="quiet">${demandOf(entry)}, at ${moment(entry.time)}</span>
      ${entry.connection_id && html`<a class="push" href=${choiceHref("connection", entry.connection_id)}>Show the connection</a>`}
    <//>
    <p>${verdictOf(entry.decision)}</p>
    <${Reasoning} decision=${entry.decision} />
  `;
}
