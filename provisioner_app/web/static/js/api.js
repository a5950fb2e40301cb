// Calls to the controller. Paths are relative, so that the page also works behind a proxy's prefix.

const TOKEN_KEY = "provisioner-token";
const READ_TIMEOUT_MS = 10_000;
const WRITE_TIMEOUT_MS = 60_000;

/** `status` is 0 if no answer came. `problem` is the body of an error answer. */
export class ApiError extends Error {
  constructor(status, problem) {
    super(problem.detail);
    Object.assign(this, { status, problem });
  }
}

export const token = () => sessionStorage.getItem(TOKEN_KEY);

export function setToken(value) {
  if (value) sessionStorage.setItem(TOKEN_KEY, value);
  else sessionStorage.removeItem(TOKEN_KEY);
}

export function withQuery(path, parameters) {
  const given = Object.entries(parameters).filter(([, value]) => value);
  return `${path}?${new URLSearchParams(given)}`;
}

export async function call(method, path, body, headers = {}, timeoutMs) {
  const { status, answer } = await exchange(method, path, body, headers, timeoutMs);
  if (status === 204) return null;
  if (!answer) throw fromProxy(status);
  return answer;
}

/** An answer in another media type, as a Blob. A plain link could not carry the token. */
export async function fileFrom(path, type) {
  const { status, file } = await exchange("GET", path, null, { Accept: type }, WRITE_TIMEOUT_MS);
  if (!file?.type.startsWith(type)) throw fromProxy(status);
  return file;
}

const fromProxy = (status) => new ApiError(0, { detail: `a proxy answered with status ${status}` });

async function exchange(method, path, body, headers, timeoutMs) {
  let response, answer, file;
  try {
    response = await fetch(path, {
      method,
      body: body && JSON.stringify(body),
      headers: {
        ...headers,
        ...(body && { "Content-Type": "application/json" }),
        // Encoded, since a header cannot hold every character that can be pasted.
        ...(token() && { Authorization: `Bearer ${token().replace(/[^!-~]+/g, encodeURI)}` }),
      },
      redirect: "manual", // A standby points to its leader, which is another origin.
      signal: AbortSignal.timeout(
        timeoutMs ?? (method === "GET" ? READ_TIMEOUT_MS : WRITE_TIMEOUT_MS),
      ),
    });
    if (response.headers.get("Content-Type")?.includes("json")) answer = await response.json();
    else file = await response.blob();
  } catch {
    throw new ApiError(0, { detail: "the controller did not answer" });
  }
  const { status } = response;
  if (response.type === "opaqueredirect") {
    throw new ApiError(307, { detail: "this controller is a standby; use the leader" });
  }
  if (!response.ok) throw answer ? new ApiError(status, answer) : fromProxy(status);
  return { status, answer, file };
}
