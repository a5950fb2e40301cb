// The form that requests a connection, or changes one. It submits only what has been previewed.

import { token } from "../api.js";
import { canSubmit, clear, draft, edit, isStale, preview, submit } from "../draft.js";
import { minute, money, nameOf, percent, rate, span } from "../format.js";
import { html } from "../html.js";
import { isTenant, state, whyReadOnly } from "../state.js";
import { DURATION, EndFields, fieldOf, focusOnError, idsOf, named, TIME, Zone } from "./fields.js";
import { ConnectionLink } from "./parts.js";
import { Quote } from "./quote.js";
import { verdictOf } from "./reasoning.js";

const MATCHES = [
  ["", "All IP traffic"],
  ["tcp", "TCP"],
  ["udp", "UDP"],
  ["icmp", "ICMP"],
  ["vlan", "A VLAN"],
  ["circuit", "A circuit"],
];

const Field = fieldOf(draft, edit);

export function RequestForm() {
  if (whyReadOnly()) return html`<p class="empty">${whyReadOnly()}</p>`;
  const { changing, busy } = draft();
  const onSubmit = async (event) => {
    event.preventDefault();
    await preview();
    event.target.querySelector("[role=status]").scrollIntoView({ block: "nearest" });
    focusOnError(event.target);
  };
  const [ask, order] = isTenant()
    ? ["Get a quote", changing ? "Accept" : "Order"]
    : ["Preview", "Submit"];
  return html`
    <form class="request" onSubmit=${onSubmit} autocomplete="off">
      <div class="rows stack">
        ${changing && html`<h2>Change <bdi>${nameOf(changing.connection)}</bdi></h2>`}
        <${MainFields} />
        <${Protection} />
        <${TimeFields} />
        <details>
          <summary>Path constraints</summary>
          <${PathFields} />
        </details>
      </div>
      <div class="stack actions">
        <div class="stack" role="status"><${Verdict} /></div>
        <div class="row">
          <button class=${canSubmit() ? "" : "primary"} aria-disabled=${String(!!busy)}>${ask}</button>
          <button type="button" class=${canSubmit() ? "primary" : ""} aria-disabled=${String(!canSubmit())} onClick=${submit}>${order}</button>
          <button type="button" class="plain push" onClick=${clear}>${changing ? `New ${isTenant() ? "order" : "request"}` : "Clear"}</button>
        </div>
      </div>
    </form>
  `;
}

function MainFields() {
  const { caller, service_classes, horizon_s } = state.data.status;
  const { values, changing } = draft();
  const classes = [
    ["", caller.classes ? "Choose…" : "None"],
    ...named(caller.classes ?? Object.keys(service_classes)),
  ];
  const service = service_classes[values.service_class];
  const isTransfer = Boolean(changing?.connection.volume_bits);
  const hasTenants = Boolean(token()); // A tenant is a token's name.
  const unstated = placeholders(service, changing?.connection);
  return html`
    <div class="fields">
      ${!changing && html`<${EndFields} Field=${Field} values=${values} />`}
      <${Field} name="bandwidth" label="Bandwidth" required hint="Gbit/s, or as in 500M" />
      ${!isTransfer && !caller.classes && html`<${Field} name="min_bandwidth" label="Minimum" placeholder=${unstated.minimum} hint="Never throttled below it" />`}
      <${Field} name="name" label="Name" maxlength="200" />
      <${Field} name="service_class" label="Service class" options=${classes} required=${Boolean(caller.classes)} hint=${service && caller.classes && `Guarantees ${money(100 * service.min_share)}% of the rate`} />
      ${
        !isTenant() &&
        html`
        <${Field} name="price_per_gbit" label="Price per Gbit" inputmode="decimal" placeholder=${unstated.price} />
        <${Field} name="blocking_cost" label="Blocking cost" inputmode="decimal" placeholder=${unstated.penalty} />
        ${hasTenants && !changing && html`<${Field} name="tenant" label="Tenant" maxlength="200" placeholder="none" hint="Whom it is for" />`}
      `
      }
      ${
        !isTransfer &&
        html`
        <${Field}
          name="duration_s"
          label="Duration"
          ...${DURATION}
          placeholder="open-ended"
          hint=${changing ? "Counted from its start" : `As in 90m or 1.5 days${isTenant() ? "" : `; else judged as ${span(horizon_s)}`}`}
        />
      `
      }
      ${
        !changing &&
        html`
        <${Field} name="match" label="Carries" options=${MATCHES} />
        ${["tcp", "udp"].includes(values.match) && html`<${Field} name="match.port" label="Port" inputmode="numeric" placeholder="any" />`}
        ${values.match === "vlan" && html`<${Field} name="match.vlan" label="VLAN id" inputmode="numeric" required />`}
        ${
          values.match === "circuit" &&
          html`
          <${Field} name="source_vlan" label="Source VLAN" required hint="An id, untagged, all or auto" />
          <${Field} name="destination_vlan" label="Destination VLAN" required />
        `
        }
      `
      }
    </div>
  `;
}

/** A start can be moved until it comes, and only a transfer can be changed as one. */
function TimeFields() {
  const connection = draft().changing?.connection;
  const hasStart = !connection || connection.state === "scheduled";
  const hasVolume = !connection || Boolean(connection.volume_bits);
  if (!hasStart && !hasVolume) return null;
  const time = (name, label, hint) =>
    html`<${Field} name=${name} label=${label} hint=${hint} ...${TIME} />`;
  return html`
    <details open=${Boolean(connection || draft().isBooking)}>
      <summary>Booking or transfer</summary>
      <div class="fields times">
        ${hasStart && time("start_at", "Start at", "As in tomorrow 9:00 or +2h; now, if empty")}
        ${hasStart && time("start_by", "Start by", "The latest start, if it does not fit")}
        ${hasVolume && html`<${Field} name="volume" label="Volume" hint="As in 2TB; sent at up to the bandwidth" />`}
        ${hasVolume && time("deadline", "Deadline", "When the volume must be through")}
      </div>
      <${Zone} />
    </details>
  `;
}

function Check({ name, children }) {
  const onChange = ({ target }) => edit({ [name]: target.checked });
  return html`
    <label class="check">
      <input type="checkbox" name=${name} checked=${Boolean(draft().values[name])} onChange=${onChange} />
      ${children}
    </label>
  `;
}

function Protection() {
  if (draft().changing?.connection.volume_bits) return null; // A transfer cannot be protected.
  return html`
    <div>
      <${Check} name="protected">Protected<//>
      <p class="small quiet">A backup path keeps its minimum through any single failure.</p>
    </div>
  `;
}

/** The default that each field takes if it is left empty. */
function placeholders(service, connection) {
  if (connection) {
    const { min_bps, price_per_gbit, blocking_cost } = connection;
    return {
      minimum: `now ${rate(min_bps)}`,
      price: `now ${price_per_gbit === null ? "a curve" : money(price_per_gbit)}`,
      penalty: `now ${money(blocking_cost)}`,
    };
  }
  if (!service) return { minimum: "all of it", price: "0", penalty: "0" };
  return {
    minimum: `${percent(service.min_share)} of it`,
    price: "from the class",
    penalty: "from the class",
  };
}

function PathFields() {
  const { nodes, links } = state.data.topology;
  return html`
    <div class="fields">
      <${Field} name="avoid_nodes" label="Avoid nodes" options=${idsOf(nodes)} multiple />
      <${Field} name="avoid_links" label="Avoid links" options=${idsOf(links)} multiple />
      <${Field} name="max_hops" label="Most hops" inputmode="numeric" placeholder="no limit" />
      <${Field} name="max_delay_ms" label="Most delay in ms" inputmode="decimal" placeholder="no limit" hint="One way, on the backup too" />
      <${Check} name="movable">May be moved to make room<//>
    </div>
  `;
}

function Verdict() {
  const { answer, error, unsure } = draft();
  const notice = (tone, heading, ...text) =>
    html`<p class="notice ${tone}"><b>${heading}</b> ${text}</p>`;
  if (unsure && error?.status === 0) {
    return notice(
      "bad",
      "No answer came.",
      "It may have gone through. Send it again: it cannot be done twice.",
    );
  }
  if (error) return notice("bad", "Not accepted:", `${error.message}.`);
  if (!answer) {
    const help = isTenant()
      ? "A quote shows the least and the most that you would pay. It orders nothing."
      : "Preview shows the path, who would be throttled and the money, and changes nothing.";
    return html`<p class="quiet">${help}</p>`;
  }
  if (isStale()) {
    return notice(
      "warn",
      "The form has changed.",
      isTenant() ? "Get a new quote." : "Preview it again.",
    );
  }
  const { decision, connection, submitted, differs } = answer;
  const isWary = decision.crunched && !submitted && !isTenant();
  const tone = decision.outcome === "blocked" ? "bad" : isWary ? "warn" : "";
  const starts =
    decision.starts_at && !isTenant() && ` It starts ${minute(decision.starts_at)}, your time.`;
  const done = connection ? html`Done: <${ConnectionLink} ...${connection} />.` : "Not done.";
  return html`
    ${notice(
      tone,
      submitted ? done : `If ${isTenant() ? "ordered" : "submitted"} now:`,
      verdictOf(decision),
      starts,
      differs &&
        ` This differs from the ${isTenant() ? "quote" : "preview"}: the network changed in between.`,
    )}
    ${isTenant() && decision.quote && html`<${Quote} ...${decision} isChange=${Boolean(draft().changing)} />`}
  `;
}
