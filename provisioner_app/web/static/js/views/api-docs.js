// The API reference, drawn from the controller's own OpenAPI document.

import { Component } from "../../vendor/preact.js";
import { call } from "../api.js";
import { html } from "../html.js";
import { prose } from "./parts.js";

let openapi;

/** The OpenAPI document needs no token, so it is fetched apart from the poll. */
export class ApiDocs extends Component {
  async componentDidMount() {
    try {
      openapi = await call("GET", "openapi.json");
      this.forceUpdate();
    } catch (error) {
      this.setState({ error });
    }
  }

  render(_, { error }) {
    if (error)
      return html`<p class="notice bad">The API could not be described: ${error.message}.</p>`;
    return openapi && html`<${Reference} />`;
  }
}

function Reference() {
  const operations = Object.entries(openapi.paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => ({ path, method, ...operation })),
  );
  return html`
    <section class="card api" aria-label="API">
      <div class="stack">
        <h2>REST API, version ${openapi.info.version}</h2>
        <p>${prose(openapi.info.description)}</p>
        <p>
          If the controller has tokens, send <code>Authorization: Bearer TOKEN</code>. This page is
          drawn from <a href="openapi.json">openapi.json</a>.
        </p>
      </div>
      ${operations.map((operation) => html`<${Operation} ...${operation} />`)}
    </section>
  `;
}

/** Draws its content only once opened: schemas nest deeply, and could refer to themselves. */
class Fold extends Component {
  render({ summary, content, ...attributes }, { opened }) {
    return html`
      <details ...${attributes} onToggle=${() => this.setState({ opened: true })}>
        <summary>${summary}</summary>
        ${opened && content()}
      </details>
    `;
  }
}

function Operation({
  path,
  method,
  summary,
  description,
  parameters = [],
  requestBody,
  responses,
}) {
  const heading = html`
    <b class="badge ${method === "get" ? "good" : "warn"}">${method.toUpperCase()}</b>
    <code>${path}</code>
    <span class="quiet">${summary}</span>
  `;
  const parameter = ({ name, in: place, schema, ...rest }) =>
    html`<${Member} name=${name} place=${place} schema=${schema} ...${rest} />`;
  const answer = ([status, { description: meaning, content }]) => html`
    <li><code>${status}</code><div>${prose(meaning)}<${Members} schema=${schemaOf(content)} /></div></li>
  `;
  const content = () => html`
    <div class="stack">
      <p>${prose(description)}</p>
      ${parameters.length > 0 && html`<h3>Parameters</h3><ul class="members">${parameters.map(parameter)}</ul>`}
      ${requestBody && html`<h3>Body</h3><${MemberList} model=${modelIn(schemaOf(requestBody.content))} />`}
      <h3>Answers</h3>
      <ul class="members">${Object.entries(responses).map(answer)}</ul>
    </div>
  `;
  return html`<${Fold} class="operation" summary=${heading} content=${content} />`;
}

function Member({ name, place, required, schema, description = schema.description }) {
  const notes = [
    typeOf(schema),
    place && `in the ${place}`,
    required && "required",
    schema.default != null &&
      schema.default.length !== 0 &&
      `default ${JSON.stringify(schema.default)}`,
  ];
  return html`
    <li>
      <code>${name}</code>
      <div>
        <span class="quiet">${notes.filter(Boolean).join(", ")}</span>
        ${description && html`<p>${prose(description)}</p>`}
        <${Members} schema=${schema} />
      </div>
    </li>
  `;
}

function Members({ schema }) {
  const model = modelIn(schema);
  return (
    model &&
    html`<${Fold} summary=${model.title} content=${() => html`<${MemberList} model=${model} />`} />`
  );
}

function MemberList({ model: { description, properties = {}, required = [] } }) {
  const requiredFirst = ([a], [b]) => required.includes(b) - required.includes(a);
  const member = ([name, schema]) =>
    html`<${Member} name=${name} schema=${schema} required=${required.includes(name)} />`;
  return html`
    ${description && html`<p>${prose(description)}</p>`}
    <ul class="members">${Object.entries(properties).toSorted(requiredFirst).map(member)}</ul>
  `;
}

const schemaOf = (content = {}) => Object.values(content)[0]?.schema;

/** The named model in a schema: the schema itself, one of its options, or its items. */
function modelIn(schema) {
  if (!schema) return null;
  if (schema.$ref) return openapi.components.schemas[schema.$ref.split("/").at(-1)];
  return [...(schema.anyOf ?? []), schema.items, schema.additionalProperties]
    .map(modelIn)
    .find(Boolean);
}

function typeOf(schema) {
  if (schema.$ref) return "object";
  if (schema.anyOf) return [...new Set(schema.anyOf.map(typeOf))].join(" or ");
  if (schema.enum) return schema.enum.map((value) => JSON.stringify(value)).join(" or ");
  if (schema.prefixItems) return `[${schema.prefixItems.map(typeOf).join(", ")}]`;
  if (schema.items)
    return `list of ${schema.items.anyOf ? `(${typeOf(schema.items)})` : typeOf(schema.items)}`;
  return schema.type ?? "any";
}
