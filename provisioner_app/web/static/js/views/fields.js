// The inputs that forms are made of.

import { exactSpan, minute, second, weekday } from "../format.js";
import { html } from "../html.js";
import { durationIn, timeIn } from "../inputs.js";
import { state } from "../state.js";

export const named = (ids) => ids.map((id) => [id, id]);

export const idsOf = (all) => named(all.map(({ id }) => id));

const timeText = (time) => `${weekday(time)} ${time % 60 ? second(time) : minute(time)}`;

/** The attributes of fields whose text is read here, and then shown as it was understood. */
export const TIME = { reader: timeIn, shownAs: timeText, maxlength: 64 };
export const DURATION = { reader: durationIn, shownAs: exactSpan, maxlength: 64 };

export const Zone = () =>
  html`<p class="small quiet">Times are in your zone, ${Intl.DateTimeFormat().resolvedOptions().timeZone}.</p>`;

/** The `Field` of one form. `read` gives its `{values, error, readAt}`, and `edit` changes values. */
export const fieldOf = (read, edit) =>
  function Field({ name, label, hint, options, reader, shownAs, ...attributes }) {
    const { values, error, readAt } = read();
    const wrong = error?.problem.field === name;
    const understood = reader?.(values[name], readAt);
    const isRead = typeof understood === "number";
    // Text that is half typed is not yet wrong, so the reason is shown without alarm.
    const reading = isRead ? `Read as ${shownAs(understood)}` : understood?.unclear;
    const note = wrong ? error.message.replace(`${name}: `, "") : (reading ?? hint);
    const valueOf = (input) =>
      input.multiple ? [...input.selectedOptions].map(({ value }) => value) : input.value;
    const shared = {
      ...attributes,
      name,
      id: `field-${name}`,
      "aria-invalid": String(wrong),
      "aria-describedby": note && `note-${name}`,
      onInput: ({ target }) => edit({ [name]: valueOf(target) }),
    };
    const picked = [values[name] ?? ""].flat();
    const option = ([value, text]) =>
      html`<option key=${value} value=${value} selected=${picked.includes(value)}>${text}</option>`;
    return html`
      <div class="field">
        <label for=${shared.id}>${label}</label>
        ${options ? html`<select ...${shared}>${withPicked(options, picked).map(option)}</select>` : html`<input ...${shared} value=${values[name] ?? ""} />`}
        ${note && html`<span id="note-${name}" class="small ${wrong ? "bad" : isRead ? "understood" : "quiet"}">${note}</span>`}
      </div>
    `;
  };

/** The two nodes that this caller may choose, and their ports where the network has named ones. */
export function EndFields({ Field, values }) {
  const { topology, status, ports } = state.data;
  const nodes = [
    ["", "Choose…"],
    ...named(status.caller.nodes ?? topology.nodes.map(({ id }) => id)),
  ];
  const port = (end, label) => {
    const node = topology.nodes.find(({ id }) => id === values[end]);
    const grants = status.caller.ports;
    const isGranted =
      !node || !grants || grants.some((each) => each.node === node.id && !each.port);
    const hasDefault = isGranted && !node?.transit && !node?.ports_only;
    const names = named(node?.ports.map(({ name }) => name) ?? []);
    const options = [["", hasDefault ? "Default" : "Choose…"], ...names];
    return html`<${Field} name="${end}_port" label=${label} options=${options} required=${!hasDefault} />`;
  };
  const hasPorts = Boolean(ports.ports.length || values.source_port || values.destination_port);
  return html`
    <${Field} name="source" label="Source" options=${nodes} required hint="Or click nodes on the map" />
    <${Field} name="destination" label="Destination" options=${nodes} required />
    ${hasPorts && html`${port("source", "Source port")}${port("destination", "Destination port")}`}
  `;
}

/** A reload may remove what was picked. It stays on show, since the form would still send it. */
function withPicked(options, picked) {
  const gone = picked.filter((value) => value && !options.some(([each]) => each === value));
  return [...gone.map((value) => [value, `${value} (not available)`]), ...options];
}

/** Lead the user to the field that the controller refused. */
export function focusOnError(form) {
  const wrong = form.querySelector("[aria-invalid=true]");
  wrong?.closest("details")?.setAttribute("open", "");
  wrong?.focus();
}
