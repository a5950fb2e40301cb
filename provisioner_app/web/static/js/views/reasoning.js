// Explains a decision or a preview: the gain and the loss, who is throttled, and the CAG path.

import { delay, minute, money, owed, perSecond, rate, rates, span } from "../format.js";
import { html } from "../html.js";
import { choiceHref } from "../route.js";
import { isTenant } from "../state.js";
import { bookedHref } from "./links.js";
import { Bar, ConnectionLink, Facts, pathText } from "./parts.js";
import { quoteText } from "./quote.js";

const METHODS = {
  fit: "the shortest path with room",
  cag: "a search of the CAG",
  lp: "the linear program",
  sp: "throttling along short paths",
  exact: "the exact program",
  priced: "link prices",
  booking: "the calendar of bookings",
  backup: "failing over to its backup",
};
const ADVICE = {
  delay: "Allow more delay, or ask for a lower minimum, so that a shorter path has room.",
  no_backup:
    "Ask without protection, or for a lower minimum. Some ends have no second path at all.",
};

export function Outcome({ decision: { outcome, crunched, starts_at } }) {
  if (outcome === "blocked") return html`<span class="badge bad">blocked</span>`;
  const done = starts_at ? "booked" : "served";
  if (isTenant()) return html`<span class="badge">${done}</span>`;
  return html`<span class="badge ${crunched ? "warn" : ""}">${crunched && "crunched, "}${done}</span>`;
}

/** The controller's sentence. A tenant's booking is told in the tenant's zone instead of UTC. */
export function verdictOf(decision) {
  const { outcome, starts_at, bandwidth_bps, path, backup_path, cancellation_charge } = decision;
  if (!isTenant() || outcome !== "served" || !starts_at || !path.length)
    return decision.explanation;
  const sentences = [
    `Booked from ${minute(starts_at)}, with at least ${rate(bandwidth_bps)} on ${pathText(path)}.`,
    backup_path.length && `Its backup is on ${pathText(backup_path)}.`,
    cancellation_charge && `The booked time that this gives up costs ${owed(cancellation_charge)}.`,
  ];
  return sentences.filter(Boolean).join(" ");
}

function obstacleText({ kind, subject, link, from, at_once }) {
  const since = `from ${at_once ? "now" : minute(from)}`;
  if (kind === "delay")
    return `its limit on delay${link ? `, as ${link} lacks room` : ""}, ${since}`;
  if (kind === "no_backup") return `no backup can be found, ${since}`;
  const what =
    kind === "maintenance"
      ? html`<a href=${choiceHref("window", subject)}>maintenance window ${subject}</a>`
      : subject
        ? `${kind} ${subject}`
        : `a ${kind}`;
  const where = ["booking", "maintenance"].includes(kind) && link && ` on ${link}`;
  return html`${what}${where}, ${since}`;
}

/** Unless it `happened`, the decision is a preview or an offer that was refused. */
export function Reasoning({ decision, happened = decision.outcome === "served" }) {
  const { throttled, moved, cag_path, loss_per_s, starts_at, obstacle } = decision;
  if (!decision.path.length) {
    if (obstacle?.kind in ADVICE) {
      return html`<p>In the way: ${obstacleText(obstacle)}.</p><p class="quiet">${ADVICE[obstacle.kind]}</p>`;
    }
    if (obstacle?.kind === "maintenance")
      return html`<p>See ${obstacleText(obstacle)}${!obstacle.at_once && " in your zone"}.</p>`;
    return (
      obstacle?.at_once === false && html`<p>In your zone, that is ${minute(obstacle.from)}.</p>`
    );
  }
  const offer = [
    ["Path", pathText(decision.path)],
    ["Backup", decision.backup_path.length > 0 && pathText(decision.backup_path)],
    ["Delay", decision.delay_ms != null && `${delay(decision.delay_ms)} one way`],
    ["Starts", starts_at && minute(starts_at)],
    ["Rate", `${starts_at ? "at least " : ""}${rate(decision.bandwidth_bps)}`],
    ["In the way", obstacle && obstacleText(obstacle)],
    ["Found by", !isTenant() && (METHODS[decision.method] ?? decision.method)],
    ["Quote", decision.quote && quoteText(decision.quote)],
  ];
  const throttle = (each) => html`
    <li key=${each.id} class="row">
      <${ConnectionLink} ...${each} /><span class="push">${rates(each.from_bps, "→", each.to_bps)}</span>
    </li>
  `;
  const move = (each) => html`
    <li key="moved ${each.id}" class="row">
      <${ConnectionLink} ...${each} /><span class="push">moves to ${pathText(each.path)}</span>
    </li>
  `;
  const others = html`
    <section aria-label="Throttled">
      <h3>${happened ? "Throttled" : "Would be throttled"}</h3>
      <ul>${throttled.map(throttle)}${moved.map(move)}</ul>
      ${!throttled.length && html`<p class="quiet">${isTenant() ? "None of yours" : "Nobody"}${starts_at && " before it starts"}</p>`}
    </section>
  `;
  return html`
    <div class="columns reasoning">
      <section aria-label="Offer">
        <h3>${decision.outcome === "blocked" ? "Best offer, refused" : "Offer"}</h3>
        <${Facts} facts=${offer} />
      </section>
      ${(!isTenant() || throttled.length + moved.length > 0) && others}
      ${loss_per_s !== null && html`<${Money} ...${decision} />`}
    </div>
    ${cag_path.length > 0 && html`<${CagPath} ...${decision} />`}
    ${
      decision.method === "lp" &&
      !isTenant() &&
      !cag_path.length &&
      html`
      <p class="quiet">There is no CAG path: the linear program chose these throttles.</p>
    `
    }
  `;
}

/** The gain and the loss that decide whether a request pays, over its term. */
function Money({ gain_per_s, loss_per_s, toll_per_s, blocking_cost, term_s }) {
  const gained = gain_per_s * term_s + blocking_cost;
  const lost = (loss_per_s + toll_per_s) * term_s;
  const side = (name, total, level, parts) => html`
    <div class="side">
      <div class="row">
        ${name}<span class="quiet small">${parts.filter(Boolean).join(" + ")}</span>
        <b class="push">${money(total)}</b>
      </div>
      <${Bar} share=${total > 0 ? total / Math.max(gained, lost) : 0} level=${level} />
    </div>
  `;
  const penalty = blocking_cost && `${money(blocking_cost)} penalty`;
  const toll = toll_per_s && `${perSecond(toll_per_s)} later`;
  return html`
    <section aria-label="Money" class="money">
      <h3 class="row">Money over ${span(term_s)}<span class="push">net ${money(gained - lost)}</span></h3>
      ${side("For", gained, "busy", [perSecond(gain_per_s), penalty])}
      ${side("Against", lost, "high", [perSecond(loss_per_s), toll])}
    </section>
  `;
}

function CagPath({ path, cag_path, throttled }) {
  const vertex = (each) => {
    if (each.kind === "link") {
      return html`<li class="vertex">free <a href=${bookedHref(each.link)}>${each.link}</a></li>`;
    }
    const spared = !throttled.some(({ id }) => id === each.id);
    return html`
      <li class="vertex throttled">
        <${ConnectionLink} ...${each} /> on ${each.nodes.join("–")}${spared && ", not needed"}
      </li>
    `;
  };
  return html`
    <section class="row cag" aria-label="CAG path">
      <h3><abbr title="Connection Adjacency Graph: connections that can give way, and links with room">CAG</abbr> path</h3>
      <ol class="row">
        <li><b>${path[0]}</b></li>
        ${cag_path.map(vertex)}
        <li><b>${path.at(-1)}</b></li>
      </ol>
    </section>
  `;
}
