// The pane under the map: what is chosen, else the form's answer, else the latest crunches.

import { draft, isStale } from "../draft.js";
import { html } from "../html.js";
import { choiceOf } from "../route.js";
import { isTenant, state } from "../state.js";
import { Account } from "./account.js";
import { ConnectionDetails } from "./connections.js";
import { DecisionDetails, DecisionList } from "./decisions.js";
import { LinkDetails, NodeDetails, PortDetails } from "./links.js";
import { WindowDetails } from "./maintenance.js";
import { Heading } from "./parts.js";
import { Outcome, Reasoning } from "./reasoning.js";
import { FailureDetails } from "./risks.js";

const BY_CHOICE = {
  connection: ConnectionDetails,
  decision: DecisionDetails,
  link: LinkDetails,
  port: PortDetails,
  node: NodeDetails,
  window: WindowDetails,
  failure: FailureDetails,
};

export function Details() {
  const kind = isTenant() && state.route.failure ? null : choiceOf(state.route);
  const answered = state.route.view === "request" && draft().answer;
  const View = BY_CHOICE[kind] ?? (answered ? Answer : isTenant() ? Account : LatestCrunches);
  return html`
    <section id="details" class="card stack" aria-label="Details" data-region tabindex="0">
      <${View} id=${state.route[kind]} />
    </section>
  `;
}

function Answer() {
  const { decision, submitted } = draft().answer;
  return html`
    <${Heading} title=${submitted ? "Decision" : isTenant() ? "What you would get" : "Preview"} closes=${false}>
      ${submitted && html`<${Outcome} decision=${decision} />`}
      ${isStale() && html`<span class="badge warn">out of date</span>`}
      ${!submitted && html`<span class="quiet">It would be ${decision.starts_at ? "booked" : decision.outcome}. Nothing has changed yet.</span>`}
    <//>
    <div class="stack ${isStale() ? "stale" : ""}">
      ${!decision.path.length && html`<p>${decision.explanation}</p>`}
      <${Reasoning} decision=${decision} happened=${Boolean(submitted) && decision.outcome === "served"} />
    </div>
  `;
}

function LatestCrunches() {
  return html`
    <${Heading} title="Latest requests that did not fit" closes=${false} />
    <${DecisionList} entries=${state.data.crunches.decisions} none="Every request in the history has fitted." />
  `;
}
