// The bar at the top, and the form that asks for a token.

import { token } from "../api.js";
import { html } from "../html.js";
import { useToken } from "../poll.js";
import { href } from "../route.js";
import { state, update } from "../state.js";
import { currentTheme, switchTheme } from "../theme.js";
import { focusOnArrival } from "./parts.js";

export function Header() {
  const { status, topology } = state.data;
  const inDocs = state.route.view === "api";
  const toggleTheme = () => {
    switchTheme();
    update();
  };
  return html`
    <header class="row">
      <h1 class="row"><img src="static/icon.svg" alt="" width="22" height="22" />Provisioner</h1>
      ${status && html`<span class="quiet clip setup">${setup(status, topology)}</span>`}
      <nav class="row push" aria-label="Page">
        ${status && html`<span class="badge ${state.failure ? "bad" : "good"}">${state.failure ? "Not live" : "Live"}</span>`}
        <a class="button plain" href=${href({ view: inDocs ? "connections" : "api" })}>
          ${inDocs ? "Network" : "API docs"}
        </a>
        <button class="plain" onClick=${toggleTheme}>
          ${currentTheme() === "dark" ? "Light" : "Dark"}<span class="unseen"> theme</span>
        </button>
        ${
          status &&
          token() &&
          html`
          ${status.caller.name && html`<span class="badge clip">${status.caller.name}: ${status.caller.role}</span>`}
          <button class="plain" onClick=${() => useToken(null)}>Sign out</button>
        `
        }
      </nav>
    </header>
  `;
}

function setup({ caller, role, policy, switches, rate_scale }, topology) {
  if (caller.role === "tenant") return topology.name;
  const inStep = switches?.filter((each) => each.in_step).length;
  const facts = [
    topology.name,
    `policy ${policy}`,
    role === "leader" && switches?.length && `${inStep} of ${switches.length} switches ready`,
    rate_scale !== 1 && `rates ×${rate_scale} on the wire`,
  ];
  return facts.filter(Boolean).join(" · ");
}

export function SignIn() {
  const signIn = (event) => {
    event.preventDefault();
    useToken(event.target.elements.token.value.trim());
  };
  return html`
    <form class="card stack sign-in" onSubmit=${signIn}>
      <h2>This controller needs a token</h2>
      <label class="field">
        Token
        <input name="token" type="password" autocomplete="off" required ref=${focusOnArrival} />
      </label>
      ${state.failure.refused && html`<p class="notice bad" role="alert">The controller refused that token.</p>`}
      <button class="primary">Sign in</button>
      <p class="quiet">It is kept in this tab only, until you sign out or close it.</p>
    </form>
  `;
}
