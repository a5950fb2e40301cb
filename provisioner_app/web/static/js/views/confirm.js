// Asks before an action that disturbs traffic, and shows why if it fails.

import { html } from "../html.js";
import { refresh } from "../poll.js";
import { state, update } from "../state.js";

/** `act` is async, and runs if the user presses the button named `verb` and not `decline`. */
export function ask({ title, text, verb, act, decline = "Cancel" }) {
  update({ question: { title, text, verb, act, decline } });
}

const open = (dialog) => void dialog?.showModal();

export function Confirm() {
  const { busy, error, ...question } = state.question;
  const { title, text, verb, act, decline } = question;
  const close = () => document.querySelector("dialog")?.close();
  const confirm = async () => {
    if (state.question.busy) return;
    update({ question: { ...question, busy: true } });
    try {
      await act();
      close();
    } catch (failure) {
      update({ question: { ...question, error: failure } });
    }
    refresh();
  };
  const outcome = error?.status ? "Not done" : "It may not be done";
  return html`
    <dialog
      ref=${open}
      aria-labelledby="question"
      onCancel=${(event) => busy && event.preventDefault()}
      onClose=${() => update({ question: null })}
    >
      <div class="stack">
        <h2 id="question">${title}</h2>
        <p>${text}</p>
        ${error && html`<p class="notice bad" role="alert"><b>${outcome}:</b> ${error.message}.</p>`}
        <div class="row">
          <button class="push" aria-disabled=${String(!!busy)} onClick=${() => busy || close()}>${decline}</button>
          <button class="primary" aria-disabled=${String(!!busy)} onClick=${confirm}>${verb}</button>
        </div>
      </div>
    </dialog>
  `;
}
