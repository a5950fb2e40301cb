// The inputs that forms are made of.

import { html } from "../html.js";

export const named = (ids) => ids.map((id) => [id, id]);

export const idsOf = (all) => named(all.map(({ id }) => id));

/** The attributes of a field that takes a local time. */
export const TIME = { type: "datetime-local", max: "2999-12-31T23:59" };

export const Zone = () =>
  html`<p class="small quiet">Times are in your zone, ${Intl.DateTimeFormat().resolvedOptions().timeZone}.</p>`;

/** The `Field` of one form. `read` gives its `{values, error}`, and `edit` changes its values. */
export const fieldOf = (read, edit) =>
  function Field({ name, label, hint, options, ...attributes }) {
    const { values, error } = read();
    const wrong = error?.problem.field === name;
    const note = wrong ? error.message.replace(`${name}: `, "") : hint;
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
        ${note && html`<span id="note-${name}" class="small ${wrong ? "bad" : "quiet"}">${note}</span>`}
      </div>
    `;
  };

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
